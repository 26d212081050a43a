import { text } from './literals.ts';

const FILTER = 0;

const FILTERED = `SELECT f.target_object_id FROM sys.security_predicates f
  JOIN sys.security_policies p ON p.object_id = f.object_id WHERE p.is_enabled = 1 AND f.predicate_type = ${FILTER}`;

const VIEWS = `SELECT v.object_id FROM sys.sql_expression_dependencies d JOIN secured s ON s.id = d.referenced_id
  JOIN sys.views v ON v.object_id = d.referencing_id WHERE d.referenced_class = 1`;

const namesOf = (ids: string): string =>
  text(`WITH secured (id) AS (${ids})
    SELECT DISTINCT object_schema_name(id), object_name(id) FROM secured WHERE object_name(id) IS NOT NULL`);

/** Dynamic SQL, because versions before 2016 have no policies, and not every login may read dependencies. */
export const SECURED_TABLES = `IF OBJECT_ID(N'sys.security_policies') IS NOT NULL BEGIN
  IF HAS_PERMS_BY_NAME(N'sys.sql_expression_dependencies', N'OBJECT', N'SELECT') = 1
    EXEC(${namesOf(`${FILTERED} UNION ALL ${VIEWS}`)})
  ELSE EXEC(${namesOf(FILTERED)}) END`;
