import { createReadStream } from 'node:fs';
import { resolve } from 'node:path';
import { messageOf } from '../../data/errors.ts';
import type { PositionView } from '../../engine/position-commands.ts';
import { BadRequest } from '../../engine/request.ts';
import { selectScenarios } from '../selection.ts';
import type { Outcome, Session } from '../session.ts';
import { localTime, styled, type Span } from '../terminal/text.ts';

const MAX_IMPORT_MB = 4;
const TITLES = ['scenario', 'dataset', 'destination', 'position', 'last run', 'result'];

interface Flags {
  destination?: string;
}

export async function show(session: Session, scenario?: string, dataset?: string): Promise<Outcome> {
  const scenarios = selectScenarios(await session.config({ passwordsOptional: true }), scenario);
  const agent = await session.agent();
  const views = await Promise.all(
    scenarios.map(({ name }) => agent.ask('state show', { scenario: name, dataset })),
  );
  return listing(views.flat());
}

export async function set(
  session: Session,
  scenario: string,
  dataset: string,
  value: string,
  { destination }: Flags,
): Promise<Outcome> {
  const agent = await session.agent();
  return listing(await agent.ask('state set', { scenario, dataset, destination, value }));
}

export async function reset(
  session: Session,
  scenario: string,
  dataset: string,
  { destination }: Flags,
): Promise<Outcome> {
  const agent = await session.agent({ emit: (event) => session.tell(event) });
  return listing(await agent.ask('state reset', { scenario, dataset, destination }));
}

export async function exportState(session: Session, scenario: string): Promise<Outcome> {
  await session.config({ passwordsOptional: true });
  const agent = await session.agent();
  const csv = await agent.ask('state export', { scenario });
  return { ok: true, json: { csv }, print: (out) => out.data(csv) };
}

export async function importState(session: Session, scenario: string, path: string): Promise<Outcome> {
  const agent = await session.agent();
  const { shell } = session;
  const file = path === '-' ? 'Standard input' : path;
  const bytes = await readSmall(
    path === '-' ? shell.stdin : createReadStream(resolve(shell.cwd, path)),
    file,
  );
  const { positions, unknown } = await agent.ask('state import', {
    scenario,
    file,
    base64: bytes.toString('base64'),
  });
  for (const name of unknown)
    session.warn(`${file} has a row for ${name}, which is no dataset of ${scenario}.`);
  return listing(positions);
}

async function readSmall(stream: NodeJS.ReadableStream, file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of stream) {
      size += chunk.length;
      if (size > MAX_IMPORT_MB * 2 ** 20) throw new Error(`a metrics file has at most ${MAX_IMPORT_MB} MB`);
      chunks.push(Buffer.from(chunk));
    }
  } catch (error) {
    throw new BadRequest(`${file} cannot be imported: ${messageOf(error)}.`);
  }
  return Buffer.concat(chunks);
}

function listing(positions: PositionView[]): Outcome {
  const columns = TITLES.map((title) => ({ title }));
  return { ok: true, json: { positions }, print: (out) => out.table(columns, positions.map(rowOf)) };
}

function rowOf(view: PositionView): Span[] {
  const { scenario, dataset, destination, last } = view;
  const result = last?.status === 'failed' ? styled('red', 'failed') : (last?.status ?? '');
  return [
    scenario,
    dataset,
    destination,
    positionOf(view),
    last ? localTime(new Date(last.finishedAt)) : '',
    result,
  ];
}

function positionOf({ loaded, watermark, extractedAt, unfinished }: PositionView): Span {
  if (unfinished) return styled('yellow', 'in a long extract');
  if (!loaded) return styled('dim', 'not loaded');
  return watermark ?? (extractedAt ? `as of ${extractedAt.slice(0, 19)}` : 'loaded');
}
