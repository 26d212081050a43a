export const PLACEHOLDER_CLIENT = 'My Company';

/** Whose agent it is. */
export function identityLines(agentId: string): string {
  return `agent-id=${agentId}
# On AWS this names the stack and the secrets, so choose it before the first deploy.
client=${PLACEHOLDER_CLIENT}`;
}

export const WAREHOUSE_EXAMPLE = `# A database. Missing tables are created.
#destination.warehouse.url=jdbc:postgresql://localhost:5432/warehouse
#destination.warehouse.userid=loader
#destination.warehouse.password=\${env:WAREHOUSE_PASSWORD}`;

/** What `init` writes. */
export function starterProperties(agentId: string): string {
  return `# Integration Agent. docs/configuration.md explains this file, and docs/reference.md lists every key.
# The docs come with the package, in node_modules/integration-agent.
#
# To start, remove the # from the source, the destinations that you want and the scenario, and fill them in. Then:
#   integration-agent validate   checks this file
#   integration-agent check      tries each connection
#   integration-agent plan       shows what a run would do
#   integration-agent run        copies the rows; the next run moves only what changed
# Paths start at the agent's home, the folder above this one. Write them with forward slashes.

${identityLines(agentId)}

# --- Where the rows come from ---
# A password may be \${env:NAME}, \${secret:ID} or the output of \`integration-agent encrypt\`.
#source.url=jdbc:postgresql://localhost:5432/shop
#source.userid=reader
#source.password=\${env:SHOP_PASSWORD}

# --- Where they go ---
${WAREHOUSE_EXAMPLE}

# Compressed CSV files. For a bucket, write transport=s3 and url=bucket/prefix.
#destination.backup.transport=file
#destination.backup.url=backup
#destination.backup.zip.ext=gz

# --- What to copy, and when ---
# The scenario "shop" has one dataset, "orders". The first run uses full, and later runs use delta.
#scenario.shop.cron=*/10 * * * *
#scenario.shop.orders.full=select * from orders
#scenario.shop.orders.delta=select * from orders where updated_at > {ORDERS_HIGH_WATERMARK}
#scenario.shop.orders.high.watermark.field=updated_at
# In a database, merge keeps one row for each key; insert would keep every version.
#scenario.shop.orders.action=merge
#scenario.shop.orders.keys=id
# One or more of the destinations above.
#scenario.shop.orders.destinations=warehouse, backup

# --- Mail when a run fails ---
#mail.smtp.host=smtp.example.com
#mail.smtp.starttls.enable=true
#mail.smtp.user=agent@example.com
#mail.smtp.password=\${env:SMTP_PASSWORD}
#mail.smtp.to=ops@example.com
`;
}
