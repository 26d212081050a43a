import { mkdir, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { configPath } from '../../config/load.ts';
import type { Database } from '../../databases/database.ts';
import { openDatabase } from '../../databases/registry.ts';

export const SHOP_TABLES = ['products', 'customers', 'orders'];

const PROPERTIES = `agent-id=sample
client=Sample Shop

# pglite: is a PostgreSQL inside the process. A server would be jdbc:postgresql://host:5432/shop.
source.url=pglite:databases/shop
destination.warehouse.url=pglite:databases/warehouse

destination.backup.transport=file
destination.backup.url=backup

# When the agent runs as a service: every 5 seconds.
scenario.shop.cron=5000

# A small table with no time stamp is swapped whole.
scenario.shop.PRODUCTS.full=select * from products
scenario.shop.PRODUCTS.action=replace
scenario.shop.PRODUCTS.destinations=warehouse

# The first run uses "full". Later ones use "delta", and merge what it finds by the primary key.
scenario.shop.CUSTOMERS.full=select * from customers
scenario.shop.CUSTOMERS.delta=select * from customers where updated_at > {CUSTOMERS_HIGH_WATERMARK}
scenario.shop.CUSTOMERS.high.watermark.field=updated_at
scenario.shop.CUSTOMERS.action=merge
scenario.shop.CUSTOMERS.destinations=warehouse,backup

scenario.shop.ORDERS.full=select * from orders
scenario.shop.ORDERS.delta=select * from orders where updated_at > {ORDERS_HIGH_WATERMARK}
scenario.shop.ORDERS.high.watermark.field=updated_at
scenario.shop.ORDERS.action=merge
scenario.shop.ORDERS.destinations=warehouse,backup
`;

const CREATE_SHOP = [
  `create table products (id integer primary key, name text not null, price numeric(8,2) not null)`,
  `create table customers (
     id integer primary key, email text not null, city text,
     updated_at timestamptz not null default now())`,
  `create table orders (
     id bigserial primary key, customer_id integer not null, product_id integer not null,
     status text not null, total numeric(10,2) not null,
     updated_at timestamptz not null default now())`,
  `create index on orders (updated_at)`,
  `insert into products
   select id, name, 3.5 * id + 0.49
   from unnest(array['Mug', 'Tea, loose', 'Café filter', 'Kettle', 'Tray 12"', 'Grinder']) with ordinality as p(name, id)`,
  `insert into customers
   select n, 'customer' || n || '@example.com', (array['Lagos', 'São Paulo', 'Zürich', '東京', null])[1 + n % 5],
          now() - (501 - n) * interval '1 hour'
   from generate_series(1, 500) as n`,
  `insert into orders (customer_id, product_id, status, total, updated_at)
   select 1 + n * 7 % 500, products.id, case when n > 19900 then 'paid' else 'shipped' end, price * (1 + n % 4),
          now() - (20001 - n) * interval '1 minute'
   from generate_series(1, 20000) as n join products on products.id = 1 + n % 6 order by n`,
];

const CHANGES: [what: string, statement: string][] = [
  [
    'new orders',
    `insert into orders (customer_id, product_id, status, total)
     select 1 + floor(random() * 500), id, 'paid', price from products order by random() limit 3`,
  ],
  [
    'orders shipped',
    `update orders set status = 'shipped', updated_at = now()
     where id in (select id from orders where status = 'paid' order by id limit 2)`,
  ],
  [
    'customer moved',
    `update customers set city = 'Kraków', updated_at = now()
     where id = (select id from customers order by updated_at limit 1)`,
  ],
];

/** Empties the folder and makes it an agent's home for the shop. */
export async function createSampleHome(home: string): Promise<void> {
  const file = configPath({ home });
  await rm(home, { recursive: true, force: true });
  await mkdir(dirname(file), { recursive: true });
  await writeFile(file, PROPERTIES);
}

export function openSampleDatabase(home: string, name: 'shop' | 'warehouse'): Promise<Database> {
  const address = { kind: 'embedded', folder: join(home, 'databases', name) } as const;
  return openDatabase(
    { prefix: name, engine: 'postgres', address, parameters: {}, autoCommit: false, readOnly: false },
    { warn: console.warn },
  );
}

export async function createShop(shop: Database): Promise<void> {
  for (const statement of CREATE_SHOP) await shop.execute(statement);
}

/** A moment of trade, which can be repeated for ever. Tells what changed, such as `3 new orders`. */
export async function changeShop(shop: Database): Promise<string[]> {
  const changes: string[] = [];
  for (const [what, statement] of CHANGES) changes.push(`${await shop.execute(statement)} ${what}`);
  return changes;
}
