import { createHash } from 'node:crypto';
import type { FileSource } from '../../config/model.ts';
import type { Batches } from '../../data/batch.ts';
import type { Shape } from '../../data/columns.ts';
import { ScratchFile } from '../../data/scratch-file.ts';
import type { SourceClock } from '../../databases/database.ts';
import type { Bytes } from '../../formats/format.ts';
import type { SourceFile } from '../../formats/read.ts';
import type { Position } from '../../state/records.ts';
import type { Store } from '../../stores/store.ts';
import { unfinished, type Delivery } from '../delivery.ts';
import { columnNamed, inColumn, NO_QUERY, type Extract } from '../extract.ts';
import { peek } from '../fan-out.ts';
import { groupBy } from '../grouping.ts';
import type { Job } from '../job.ts';
import { lastReadOf } from '../tokens.ts';
import { greatest, scaleOf } from '../watermark/scale.ts';
import { openSieve } from '../watermark/sieve.ts';
import { positionAfter } from '../watermark/window.ts';
import { copyFile, discardCopy } from './copy.ts';
import { noteRows, restartIfLost } from './lost-table.ts';
import { Blame, clockOf, deliverRows, tokensAt, withRows } from './rows.ts';
import { looksBackInTime, webTokens, whyNoWebLookback } from './web-tokens.ts';

/** All pages of one request, kept on disk because they are read several times. */
interface SavedAnswer {
  file: SourceFile;
  digest: string;
  /** Before the request. */
  clock: SourceClock;
  scratch: ScratchFile;
}

/** Asks a web service once for each URL that the destinations' positions give. An answer is one load. */
export async function loadAnswers(
  job: Job,
  source: FileSource,
  service: Store,
  deliveries: Delivery[],
  copies: Map<Delivery, Store>,
): Promise<void> {
  const fillOf = ({ checkpoint }: Delivery) =>
    webTokens(job.dataset, source, job.run.record.options.full ? { loaded: false } : checkpoint.value);
  const urlOf = (delivery: Delivery): string | undefined =>
    source.location.http?.url.replace(/\{([^{}]*)\}/g, (_, text: string) => `${fillOf(delivery)(text)}`);
  // With no watermark, answers that were appended are a history, which the service does not keep.
  const isWhole = job.dataset.action !== 'insert' || source.api?.watermarkField !== undefined;
  for (const delivery of deliveries)
    await delivery.attempt(() => restartIfLost(job, delivery, { isWhole, hasNews: true }));
  for (const group of groupBy(unfinished(deliveries), urlOf)) {
    const scratch = new ScratchFile();
    try {
      const clock = clockOf(job);
      const { name, bytes } = await service.request!(source.api!, fillOf(group[0]!));
      const answer = { ...(await save(name, bytes, scratch)), clock, scratch };
      for (const delivery of unfinished(group)) {
        const blame = new Blame();
        try {
          const delivered = await loadAnswer(job, source, delivery, {
            answer,
            blame,
            copies: copies.get(delivery),
          });
          if (delivered) await noteRows(job, delivery);
          delivery.end(delivered ? 'loaded' : 'unchanged');
        } catch (error) {
          delivery.fail(error, blame.side);
        }
      }
    } finally {
      scratch.close();
    }
  }
}

async function save(
  name: string,
  bytes: Bytes,
  scratch: ScratchFile,
): Promise<Pick<SavedAnswer, 'file' | 'digest'>> {
  const hash = createHash('sha256');
  const chunks: (() => Buffer)[] = [];
  for await (const chunk of bytes) {
    hash.update(chunk);
    chunks.push(scratch.put(chunk));
  }
  async function* open(): Bytes {
    for (const read of chunks) yield read();
  }
  return { file: { name, open }, digest: hash.digest('hex') };
}

async function loadAnswer(
  job: Job,
  source: FileSource,
  delivery: Delivery,
  { answer, blame, copies }: { answer: SavedAnswer; blame: Blame; copies: Store | undefined },
): Promise<boolean> {
  const { checkpoint } = delivery;
  const { file, digest, clock } = answer;
  if (copies) await discardCopy(job, copies, checkpoint);
  const field = source.api?.watermarkField;
  const takesBytes = copies !== undefined && field === undefined;
  const byTokens = looksBackInTime(job.dataset, source) && !takesBytes;
  const { tableHadRows, lookbackFloor = lastReadOf(checkpoint.value) ?? '' } = checkpoint.value;
  const news = {
    loaded: true,
    tableHadRows,
    lookbackFloor: byTokens ? lookbackFloor : undefined,
    extractedAt: clock,
    lastAnswer: digest,
    runId: job.run.record.runId,
  };
  const unmoved = async (): Promise<Position> => ({ ...checkpoint.value, ...news });
  if (digest === checkpoint.value.lastAnswer && !source.allowDuplicates && !job.run.record.options.full) {
    await checkpoint.save({ value: await unmoved() });
    return false;
  }
  if (takesBytes) {
    await copyFile(job, copies, {
      name: file.name,
      bytes: file.open(),
      checkpoint,
      destination: delivery.destination,
      next: unmoved,
    });
    return true;
  }

  // The scenario's format may be meant for the files that it writes.
  const { format } = job.scenario;
  const settings = /\.jsonl?$/.test(file.name) || copies ? { parameters: format.parameters } : format;
  return withRows(
    job,
    delivery,
    { file, settings, blame, watermarkField: field },
    async (shape, batches, _locate, unfit) => {
      const { empty, rows } = await peek(batches);
      if (empty || (field === undefined && !byTokens)) {
        const content = { shape, tokens: tokensAt(job, delivery) };
        return deliverRows(job, delivery, { content, rows, unfit, next: unmoved });
      }
      const extract = extractOf(job, source, delivery, { shape, clock, field, byTokens });
      const options = { archive: job.run.archive, scratch: answer.scratch };
      const sieve = await openSieve(extract, { ...options, warn: (text) => job.notify('warning', text) });
      async function* fresh(): Batches {
        for await (const batch of rows) {
          const kept = sieve.sift(batch);
          if (kept.rowCount > 0) yield kept;
        }
      }
      return deliverRows(job, delivery, {
        content: { shape, tokens: extract.tokens, watermarkColumn: extract.watermark?.column.name },
        rows: fresh(),
        unfit,
        next: async () => ({ ...(await positionAfter(extract, sieve.result(), options)), ...news }),
      });
    },
  );
}

/** An answer described as a query's result, so that it gets the same lookback. */
function extractOf(
  job: Job,
  source: FileSource,
  delivery: Delivery,
  { shape, clock, field, byTokens }: { shape: Shape; clock: SourceClock; field?: string; byTokens: boolean },
): Extract {
  const { dataset } = job;
  const { value } = delivery.checkpoint;
  const { full } = job.run.record.options;
  const answer = {
    ...NO_QUERY,
    rules: byTokens ? { ...NO_QUERY.rules, by: 'tokens' as const } : NO_QUERY.rules,
    shape,
    clock,
    keys: dataset.keys.map((key) => shape.columns[columnNamed(shape, key, 'keys')]!.name),
  };
  if (field === undefined)
    return {
      ...answer,
      query: value.loaded && !full ? 'delta' : 'full',
      position: value,
      tokens: tokensAt(job, delivery),
    };
  const index = columnNamed(shape, field, 'high.watermark.field');
  const column = shape.columns[index]!;
  const scale = scaleOf(column);
  const typed = inColumn(dataset, value, column, clock);
  const position = typed.window ? typed : { ...typed, floor: greatest(scale, typed.floor, typed.watermark) };
  const lookback = source.api?.lookback;
  const lookbackOff = whyNoWebLookback(dataset, source);
  const isTime = column.type.kind === 'date' || column.type.kind === 'timestamp';
  return {
    ...answer,
    query: position.watermark === undefined || full ? 'full' : 'delta',
    position,
    tokens: tokensAt(job, delivery, position),
    watermark: {
      column,
      index,
      scale,
      lowest: isTime ? scale.parse('0001-01-02', clock)! : `${-Number.MAX_SAFE_INTEGER}`,
      reach: lookback?.kind === 'off' ? undefined : lookback,
      lookbackOff,
      drivesDelta: lookbackOff === undefined,
    },
  };
}
