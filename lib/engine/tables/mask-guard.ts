/**
 * A mask knows its column and its table only by name. These checks stop a run in which masked values may have
 * come back under another name. A run that stops stores nothing, so each later one stops too.
 */
import type { Engine } from '../../config/model.ts';
import type { AgentError } from '../../data/errors.ts';
import { displayName } from '../../databases/dialect.ts';
import type { StoredColumns } from '../../databases/table-list.ts';
import type { FoundTable, NamedTable, TableList } from '../../state/records.ts';
import { datasetKey } from '../command-text.ts';
import { refuseComputed, wouldLeak } from './computed-columns.ts';
import type { Listing } from './listing.ts';
import { isAmong, maskedAmong, maskingOf, type MaskSettings, type Masking } from './overrides.ts';
import { idOf } from './patterns.ts';

/** A table that has been masked. */
interface Precedent {
  table: NamedTable;
  /** Those of its columns that the configuration still masks. */
  masked: string[];
  isGone: boolean;
  /** The last run found it, and the source no longer has it. */
  hasJustGone: boolean;
}

export class MaskGuard {
  readonly #scenario: string;
  readonly #engine: Engine;
  readonly #earlier: Map<string, NamedTable | FoundTable>;
  readonly #precedents: Precedent[];

  constructor(scenario: string, settings: MaskSettings, source: Listing, last: TableList, now: NamedTable[]) {
    this.#scenario = scenario;
    this.#engine = source.dialect.engine;
    const earlier = [...last.found, ...last.gone];
    const present = new Set(now.map(idOf));
    const existing = new Set(source.all.map(idOf));
    this.#earlier = new Map(earlier.map((table) => [idOf(table), table]));
    this.#precedents = earlier
      .map((table, at) => ({
        table,
        masked: maskedAmong(knownColumns(table), maskingOf(table, settings)),
        isGone: !present.has(idOf(table)),
        hasJustGone: at < last.found.length && !existing.has(idOf(table)),
      }))
      .filter(({ masked }) => masked.length > 0);
  }

  /** Gives what the next run is to compare the table's columns with. */
  vet(
    table: NamedTable,
    { columns, identity }: StoredColumns,
    masking: Masking,
  ): Pick<NamedTable, 'vetted' | 'lost' | 'identity'> {
    const names = columns.map(({ name }) => name);
    const open = names.filter((name) => !isAmong(masking.decided, name));
    const before = this.#earlier.get(idOf(table));
    if (!before) this.#refuseSuccessor({ ...table, identity }, names, open);
    const key = datasetKey(this.#scenario, table.dataset, 'mask');
    refuseComputed({ table, columns, engine: this.#engine }, masking, key);

    const known = before ? knownColumns(before) : [];
    const masked = maskedAmong(known, masking);
    const lost = maskedAmong([...new Set([...known, ...(before?.lost ?? [])])], masking).filter(
      (name) => !isAmong(names, name),
    );
    const record = (vetted: string[]) => ({
      vetted,
      ...(lost.length > 0 && { lost }),
      ...(identity && { identity }),
    });
    if (!before || masked.length === 0)
      return maskedAmong(names, masking).length + lost.length > 0 ? record(names) : {};

    const { vetted } = before;
    const added = names.filter((name) => !isAmong(known, name));
    const suspects = added.filter((name) => open.includes(name));
    const gone = masked.filter(
      (name) => lost.includes(name) || (vetted && wasMadeAgain(name, vetted, names)),
    );
    // A column that comes before a masked one goes may be the one to which its values are moved.
    if (gone.length === 0) return record(vetted ? names.filter((name) => !suspects.includes(name)) : names);
    if (added.length === 0) return record([...names, ...gone]);
    if (suspects.length === 0) return record(names);

    const cause = `${displayName(table)} has lost the masked column ${gone.join(', ')}`;
    // Without `vetted`, nothing tells which columns are new.
    throw this.#stop(table, `${cause}, ${vetted ? 'and has gained' : 'which may now be one of'}`, suspects);
  }

  /** A new table may be a masked one that was renamed, or a copy of it. */
  #refuseSuccessor(table: NamedTable, names: string[], open: string[]): void {
    for (const precedent of this.#precedents) {
      const { table: earlier, masked, isGone } = precedent;
      const { vetted } = earlier;
      const hasAllBut = (others: string[]): boolean =>
        vetted?.every((name) => others.includes(name) || isAmong(names, name)) ?? false;
      const exposed = open.filter((name) => isAmong(masked, name));
      const isRenamed = mayBeRenamed(precedent, table, names);
      const hasLostMasked = masked.some(
        (name) => !isAmong(names, name) || (vetted && wasMadeAgain(name, vetted, names)),
      );
      const isRenamedWithColumns =
        (isRenamed && hasLostMasked) || (isGone && names.length === vetted?.length && hasAllBut(masked));
      const suspects = [
        ...(exposed.length > 0 && (isGone || isRenamed || hasAllBut([])) ? exposed : []),
        ...(isRenamedWithColumns ? open.filter((name) => !isAmong(knownColumns(earlier), name)) : []),
      ];
      if (suspects.length === 0) continue;
      const origin = `${displayName(earlier)}, which masks ${masked.join(', ')}`;
      throw this.#stop(
        table,
        `The new table ${displayName(table)} may hold the rows of ${origin}. It has`,
        suspects,
      );
    }
  }

  #stop({ dataset }: NamedTable, cause: string, columns: string[]): AgentError {
    return wouldLeak(datasetKey(this.#scenario, dataset, 'mask'), cause, columns);
  }
}

/** The server says so, or the new table came as the masked one went, and has most of its other columns. */
function mayBeRenamed(
  { table, masked, hasJustGone }: Precedent,
  { identity }: NamedTable,
  names: string[],
): boolean {
  if (identity !== undefined && identity === table.identity) return true;
  if (!hasJustGone) return false;
  const others = (table.vetted ?? []).filter((name) => !masked.includes(name));
  return others.length === 0 || others.filter((name) => isAmong(names, name)).length * 2 > others.length;
}

/** The columns that a table is known to have had. */
export function knownColumns(table: NamedTable | FoundTable): string[] {
  return table.vetted ?? ('columns' in table ? table.columns.map(({ name }) => name) : []);
}

/** A column that is renamed keeps its place, and a new one under its old name comes after all the old ones. */
export function wasMadeAgain(column: string, before: string[], now: string[]): boolean {
  const at = now.findIndex((name) => isAmong([column], name));
  const followers = before.slice(before.indexOf(column) + 1);
  return (
    now.slice(0, at).some((name) => !isAmong(before, name)) &&
    !now.slice(at + 1).some((name) => isAmong(followers, name))
  );
}
