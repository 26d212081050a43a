import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CreateBucketCommand, ListMultipartUploadsCommand, S3Client } from '@aws-sdk/client-s3';
import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { needsMariaDb, useMariaDb } from '../support/mariadb.ts';
import { needsMoto, useMoto } from '../support/moto.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith, temporaryFolder } from '../support/servers.ts';
import { needsSshd, useSshd } from '../support/sshd.ts';
import { caughtUp, startAgent } from './agent-process.ts';
import { expectExactCopies, filesInBucket, filesInFolder } from './audit.ts';
import { faultyLine } from './faulty-line.ts';
import { canMount, smallDisk } from './small-disk.ts';
import { startWriter, TABLES } from './writer.ts';

const isLong = process.env.MODE === 'soak';
const FAULTS = Number(process.env.SOAK_FAULTS ?? (isLong ? 500 : 14));
const SEED = Number(process.env.SOAK_SEED ?? 2026);
const SNAPSHOTS = process.env.SOAK_SNAPSHOTS;
/** Two datasets, each with four destinations. */
const PAIRS = 8;
/** An SFTP server is given five minutes to flush a file. */
const CATCH_UP_MS = isLong ? 420_000 : 90_000;
const TEMPORARY = /[0-9a-f]{8}-[0-9a-f-]{27}|\.integration-agent-|\.(tmp|part)$/;
const needsLinux = { installed: process.platform === 'linux', hint: 'Linux, for prlimit and /proc' };

function seeded(seed: number) {
  const numbers = fc.sample(fc.noBias(fc.nat(999_999)), { seed, numRuns: 10_000 });
  let drawn = 0;
  return () => numbers[drawn++ % numbers.length]! / 1_000_000;
}

function scenario(name: string, destinations: string) {
  const dataset = (table: string, action: string) => `
    scenario.${name}.${table}.full=select * from ${table}
    scenario.${name}.${table}.delta=select * from ${table} where changed > {${table}_HIGH_WATERMARK}
    scenario.${name}.${table}.high.watermark.field=changed
    scenario.${name}.${table}.high.watermark.lookback=30s
    scenario.${name}.${table}.action=${action}
    scenario.${name}.${table}.destinations=${destinations}`;
  return `scenario.${name}.cron=200${dataset('items', 'merge')}${dataset('events', 'insert')}\n`;
}

describeWith(
  [needsLinux, needsPostgres, needsMariaDb, needsMoto, needsSshd],
  'the service under faults',
  () => {
    const postgres = usePostgres();
    const mariaDb = useMariaDb(() => ['--innodb-flush-log-at-trx-commit=2']);
    const moto = useMoto();
    const sshd = useSshd();

    it(
      `loses, doubles and leaves nothing through ${FAULTS} faults (seed ${SEED})`,
      { timeout: (isLong ? 900_000 : 180_000) + FAULTS * 10_000 },
      async () => {
        const random = seeded(SEED);
        const pick = <T>(items: T[]) => items[Math.floor(random() * items.length)]!;
        const [source, copy, maria] = [
          await postgres.createDatabase(),
          await postgres.createDatabase(),
          await mariaDb.createDatabase(),
        ];
        const s3 = new S3Client({ forcePathStyle: true });
        await s3.send(new CreateBucketCommand({ Bucket: 'lake' }));
        await source.sql(TABLES);

        const ports = [source.port, copy.port, maria.port, Number(new URL(moto.endpoint).port), sshd.port];
        const lines = await Promise.all(ports.map(faultyLine));
        const [databaseLines, fileLines] = [lines.slice(0, 3), lines.slice(3)];
        const through = (at: number, properties: string) =>
          properties.replace(`:${ports[at]}`, `:${lines[at]!.port}`);
        const disk = canMount ? await smallDisk() : undefined;
        const root = disk?.folder ?? temporaryFolder();
        const [home, scratch] = [join(root, 'home'), join(root, 'scratch')];
        for (const folder of [join(home, 'config'), scratch]) mkdirSync(folder, { recursive: true });
        writeFileSync(
          join(home, 'config/integration-agent.properties'),
          `agent-id=soak\nclient=Soak\nweb.server.enabled=false\nformat.connector=jsonl\nformat.max.rows.in.file=100
       ${through(0, source.properties('source'))}source.params=connectTimeout=2
       ${through(1, copy.properties('destination.postgres'))}destination.postgres.params=connectTimeout=2
       ${through(2, maria.properties('destination.maria'))}destination.maria.params=connectTimeout=2000
       destination.lake.transport=s3\ndestination.lake.url=lake\ndestination.lake.endpoint=http://127.0.0.1:${lines[3]!.port}
       destination.vault.transport=sftp\ndestination.vault.url=sftp://127.0.0.1:${lines[4]!.port}
       destination.vault.userid=${sshd.user}\ndestination.vault.private.key=${sshd.privateKeyFile}
       ${scenario('tables', 'postgres,maria')}${scenario('files', 'lake,vault')}`,
        );

        const start = (command: string) => startAgent(command, home, scratch);
        let service = start('standalone');
        const stopWriter = startWriter(source, seeded(SEED + 1));
        onTestFinished(stopWriter);

        const lineInUse = () => pick([...lines.filter((line) => line.isInUse), pick(lines)]);
        async function abandon(line: (typeof lines)[number]) {
          for (let tries = 0; tries < 500 && !line.isInUse; tries++) await sleep(10);
          line.abandon();
        }
        const limitFiles = (size: string) =>
          execFileSync('prlimit', [`--pid=${service.child.pid}`, `--fsize=${size}:unlimited`]);
        let sawFullDisk = false;
        const faults = {
          async kill() {
            await service.end('SIGKILL');
            service = start('standalone');
            await sleep(700);
          },
          restart: () => pick([async () => void postgres.restart(), mariaDb.restart, sshd.restart])(),
          cut: async () => lineInUse().cut(),
          async silence() {
            const line = lineInUse();
            line.silence(true);
            await sleep(pick([300, 1000, 5000]));
            if (random() < 0.5) line.cut();
            line.silence(false);
          },
          silenceForGood: () => abandon(pick(databaseLines)),
          async fullDisk() {
            // A limit on file size cuts a write short at any byte, and stands in where no disk can be mounted.
            const full = pick([disk, disk, undefined]);
            if (full) full.fill(pick([0, 0, 1, 3]));
            else limitFiles(pick(['0', '700']));
            await sleep(random() * 1000);
            if (full) full.free();
            else limitFiles('unlimited');
            sawFullDisk ||= (disk ? /ENOSPC|no space/i : /EFBIG|too large/).test(service.output());
          },
          async secondAgent() {
            const second = start(pick(['run', 'standalone']));
            await sleep(500 + random() * 1500);
            await second.end('SIGKILL');
          },
        };

        const injected: Record<string, number> = {};
        async function inject(count: number, kinds: (keyof typeof faults)[]) {
          for (let done = 0; done < count; done++) {
            await sleep(200 + random() * 1000);
            const kind = kinds[done] ?? pick(kinds);
            expect(service.child.exitCode ?? service.child.signalCode, service.output()).toBeNull();
            await faults[kind]();
            injected[kind] = (injected[kind] ?? 0) + 1;
          }
        }

        // One process lives through the later faults, so that a leak would add up.
        const survivable = [
          'restart',
          'cut',
          'silence',
          'silenceForGood',
          'fullDisk',
          'secondAgent',
        ] as const;
        const [early, stage] = [Math.ceil(FAULTS / 2), Math.floor(FAULTS / 10)];
        await inject(
          early,
          survivable.toReversed().flatMap((kind, at) => (at % 2 ? [kind] : (['kill', kind] as const))),
        );
        const usages = [];
        for (const count of isLong
          ? [FAULTS - early - 4 * stage, ...Array(4).fill(stage)]
          : [FAULTS - early]) {
          await inject(count, [...survivable]);
          if (isLong) await caughtUp(home, PAIRS, CATCH_UP_MS);
          usages.push(await service.usage(isLong ? 25 : 2));
          console.log(usages.length, JSON.stringify(usages.at(-1)));
          if (SNAPSHOTS) await service.writeHeapSnapshot(join(SNAPSHOTS, `${usages.length}.heapsnapshot`));
        }
        // S3 and SFTP are given a minute to answer, so only the long run waits for that, and only once.
        if (isLong) await Promise.all(fileLines.map(abandon));
        await stopWriter();
        // No fresh process helps out: that would hide a service that a fault has left stuck.
        await caughtUp(home, PAIRS, CATCH_UP_MS);
        expect(await service.end('SIGTERM'), service.output()).toEqual([0, null]);

        const sql = {
          source: await source.session(),
          postgres: await copy.session(),
          maria: await maria.session(),
        };
        const [lake, vault] = [await filesInBucket(s3, 'lake'), filesInFolder(sshd.folder)];
        const rows = await expectExactCopies(sql.source, [sql.postgres, sql.maria], [lake, vault]);

        const tables = [['events'], ['integration_agent_receipts'], ['items']];
        expect(
          await sql.postgres(
            `select tablename from pg_tables where schemaname !~ '^(pg_catalog|information_schema)$' order by 1`,
          ),
        ).toEqual(tables);
        expect(await sql.maria('show tables')).toEqual(tables);
        expect(
          [...lake, ...vault].map(({ name }) => name).filter((name) => !/^[A-Z]+_\w+\.jsonl$/.test(name)),
        ).toEqual([]);
        expect((await s3.send(new ListMultipartUploadsCommand({ Bucket: 'lake' }))).Uploads ?? []).toEqual(
          [],
        );
        expect(readdirSync(scratch)).toEqual([]);
        const inHome = readdirSync(join(home, 'data'), { recursive: true, encoding: 'utf8' });
        expect(inHome.filter((name) => TEMPORARY.test(name))).toEqual([]);
        expect(inHome.filter((name) => name.includes('window-')).length).toBeLessThanOrEqual(8);

        console.log(JSON.stringify({ injected, rows, files: lake.length + vault.length }));
        // The short run is over before the process has warmed up.
        if (!isLong) return;
        const [before, after] = [usages[0]!, usages.at(-1)!];
        expect(sawFullDisk).toBe(true);
        expect(after.handles).toBeLessThanOrEqual(before.handles);
        // A run that is under way holds about a megabyte.
        expect(after.liveMib).toBeLessThanOrEqual(before.liveMib + 2);
        // Writing a snapshot takes memory that the process keeps.
        if (!SNAPSHOTS) expect(after.residentMib).toBeLessThanOrEqual(before.residentMib * 1.2);
      },
    );
  },
);
