import type { Activity } from '../activity.ts';

/** It lists a transaction from its first write. */
const TRANSACTIONS = `
  SELECT xidusn || '.' || xidslot || '.' || xidsqn, TO_CHAR(ROUND((SYSDATE - start_date) * 86400))
  FROM gv$transaction`;

export const oracleActivity: Activity = {
  async transactions(db) {
    const open = (await db.select(TRANSACTIONS)).map(([id, age]) => ({
      id: id!,
      label: `transaction ${id}`,
      hasWritten: true,
      ageSeconds: Number(age),
    }));
    return { open, isPartial: true };
  },

  grant: (user) => `GRANT SELECT ON SYS.GV_$TRANSACTION TO ${user}`,
};
