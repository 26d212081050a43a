const WITH_POLICY = `SELECT object_owner, object_name FROM all_policies WHERE enable = 'YES' AND sel = 'YES'
  AND object_owner NOT IN ('SYS', 'XDB', 'MDSYS')`;

/** Those of Virtual Private Database, and the views that read them. */
export const SECURED_TABLES = `SELECT * FROM (${WITH_POLICY} UNION
  SELECT owner, name FROM all_dependencies WHERE type = 'VIEW' AND (referenced_owner, referenced_name) IN (${WITH_POLICY})) p
  WHERE USER <> 'SYS' AND NOT EXISTS (SELECT 1 FROM session_privs WHERE privilege = 'EXEMPT ACCESS POLICY')`;
