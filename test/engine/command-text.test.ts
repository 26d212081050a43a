import { execFileSync } from 'node:child_process';
import { expect, it } from 'vitest';
import { commandText } from '../../lib/engine/command-text.ts';

it('quotes a name that a shell would split', () => {
  expect(commandText('state', 'reset', 'größe', 'NEW CFO')).toBe('`state reset größe "NEW CFO"`');
});

it.each(['SYS$LOG', `it's "so"`, 'a`echo b`', 'C:\\'])('gives a shell the name %s as it is', (name) => {
  expect(execFileSync('sh', ['-c', commandText('printf', '%s', name).slice(1, -1)]).toString()).toBe(name);
});
