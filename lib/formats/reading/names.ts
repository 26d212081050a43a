import type { Column } from '../../data/columns.ts';

/** `Order ID`, `order_id` and `OrderId` are one name. */
export function looseName(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_\-\u200b\ufeff]+/g, '');
}

/** For each name, the target's column. A closer spelling wins, and no column is given twice. */
export function matchNames(names: string[], targets: Column[]): (Column | undefined)[] {
  const matches: (Column | undefined)[] = names.map(() => undefined);
  const free = new Set(targets);
  for (const fold of [String, (name: string) => name.toLowerCase(), looseName]) {
    const byName = new Map([...free].reverse().map((column) => [fold(column.name), column]));
    names.forEach((name, index) => {
      const column = byName.get(fold(name));
      if (!matches[index] && column && free.delete(column)) matches[index] = column;
    });
  }
  return matches;
}

/** `note, note` become `note, note_2`. So do names that differ only in case, unless both are among the `exact` ones. */
export function distinctNames(names: string[], exact: string[]): string[] {
  const kept = new Set(exact);
  const taken = new Set(names.map((name) => name.toLowerCase()));
  const earlier = new Map<string, string[]>();
  return names.map((name) => {
    const folded = name.toLowerCase();
    const alike = earlier.get(folded) ?? [];
    const isNew = alike.every((other) => other !== name && kept.has(other) && kept.has(name));
    earlier.set(folded, alike);
    let number = alike.push(name);
    if (isNew) return name;
    while (taken.has(`${folded}_${number}`)) number++;
    taken.add(`${folded}_${number}`);
    return `${name}_${number}`;
  });
}

export function madeUpName(index: number): string {
  return `field${index + 1}`;
}
