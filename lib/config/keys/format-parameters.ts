/** The names that `format.connector.params` knows. Any other is ignored, as it is by the old agent. */
export const FORMAT_PARAMETERS = [
  'charseparator',
  'datarow',
  'date',
  'datetime',
  'decimal',
  'delimiter',
  'encoding',
  'escapeformulas',
  'fields',
  'firstrow',
  'headerrow',
  'lineseparator',
  'maxratio',
  'metadata',
  'null',
  'quoting',
  'records',
  'sheetname',
  'skipempty',
  'suffix',
  'time',
  'totals',
  'xsl',
  'xslfrom',
  'xslto',
] as const;

export type FormatParameter = (typeof FORMAT_PARAMETERS)[number];

export function isFormatParameter(name: string): name is FormatParameter {
  return (FORMAT_PARAMETERS as readonly string[]).includes(name);
}
