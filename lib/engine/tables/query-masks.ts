/** Checks the masks of a user's own query that takes `*` of one table. A column that it names is the user's choice. */
import type { Database } from '../../databases/database.ts';
import { displayName } from '../../databases/dialect.ts';
import { listColumns } from '../../databases/table-list.ts';
import { analyzeQuery } from '../../sql-text/analysis.ts';
import { datasetKey } from '../command-text.ts';
import type { Extract } from '../extract.ts';
import type { Setting } from '../job.ts';
import { refuseComputed, wouldLeak } from './computed-columns.ts';
import { wasMadeAgain } from './mask-guard.ts';
import { isAmong, maskedAmong } from './overrides.ts';

export async function vetQuery(
  { scenario, dataset }: Pick<Setting, 'scenario' | 'dataset'>,
  db: Database,
  { sql, shape, position, origin, rules }: Extract,
): Promise<void> {
  const { source, masks, unmasked = [] } = dataset;
  if (source.kind === 'query' && source.table !== undefined) return;
  const { engine } = db.dialect;
  const { singleTable, plainColumns } = analyzeQuery(sql, engine);
  const described = singleTable && plainColumns?.star ? await db.describeTable(singleTable) : undefined;
  if (!described) return;
  const table = { schema: '', ...described.name };
  const masking = { masks, decided: [...masks.map(({ column }) => column), ...unmasked] };
  const key = datasetKey(scenario.name, dataset.name, 'mask');
  if (described.computed.length > 0) {
    const columns = (await listColumns(db, [table], []))[0]!.columns.filter(({ hidden }) => !hidden);
    refuseComputed({ table, columns, engine }, masking, key);
  }

  // Only then did the last read give all the columns that the table had.
  const takesAll = (query: string | undefined): boolean =>
    query === undefined || analyzeQuery(query, engine).plainColumns?.star === true;
  if (
    !position.forms ||
    position.queries !== origin?.queries ||
    !Object.values(rules.queries).every(takesAll)
  )
    return;
  const given = shape.columns.map(({ name }) => name);
  const names = described.columns.map(({ name }) => name).filter((name) => given.includes(name));
  const maskedBefore = Object.keys(position.masks ?? {});
  const others = Object.keys(position.forms).filter((name) => !isAmong(maskedBefore, name));
  const suspects = names.filter((name) => !isAmong([...others, ...masking.decided], name));
  // The position does not say where a masked column stood, so any other may have followed it.
  const remade = maskedAmong(names, masking).filter(
    (name) =>
      isAmong(maskedBefore, name) &&
      wasMadeAgain(
        name,
        [name, ...others],
        names.filter((each) => each === name || !isAmong(maskedBefore, each)),
      ),
  );
  if (remade.length > 0 && suspects.length > 0)
    throw wouldLeak(
      key,
      `${displayName(table)} may have renamed the masked column ${remade.join(', ')} and made it again. It has gained`,
      suspects,
    );
}
