import { expect, it } from 'vitest';
import { commandText } from '../../lib/engine/command-text.ts';

it('quotes a name that a shell would split', () => {
  expect(commandText('state', 'reset', 'größe', 'NEW CFO')).toBe('`state reset größe "NEW CFO"`');
});
