/** Spark 2, and later ones in their legacy mode, count the days before October 1582 in the Julian calendar. */
import type { FileMetaData, SchemaTree } from 'hyparquet';
import { Unreadable, type ColumnDecoder } from './column-decoders.ts';
import { entryOf } from './metadata.ts';

const FIRST_GREGORIAN_DAY = '1582-10-15';

/** Gives a moment's text back, or throws if it would be days off. Undefined if the file's calendar is ours. */
export function calendarCheck(
  metadata: FileMetaData,
  column: SchemaTree,
): ((moment: string) => string) | undefined {
  const version = entryOf(metadata, 'org.apache.spark.version');
  const [corrected, mark] = hasInt96(column) ? ['3.1', 'legacyINT96'] : ['3.0', 'legacyDateTime'];
  const isMarked = metadata.key_value_metadata?.some(({ key }) => key === `org.apache.spark.${mark}`);
  if (!isMarked && !(version !== undefined && version.localeCompare(corrected, 'en', { numeric: true }) < 0))
    return undefined;
  return (moment) => {
    if (!moment.endsWith(' BC') && !(moment[4] === '-' && moment < FIRST_GREGORIAN_DAY)) return moment;
    throw new Unreadable(
      `column ${column.element.name} has a date before ${FIRST_GREGORIAN_DAY} in Spark's legacy calendar, ` +
        'which would be days off. Write the file with Spark 3.1 or later, and the rebase mode CORRECTED',
    );
  };
}

export function inOurCalendar(
  metadata: FileMetaData,
  column: SchemaTree,
  decoder: ColumnDecoder,
): ColumnDecoder {
  const { type } = decoder;
  const check = (type.kind === 'date' || type.kind === 'timestamp') && calendarCheck(metadata, column);
  if (!check) return decoder;
  return {
    type,
    decode: (value) => check(decoder.decode(value)),
    put: (value, output) => decoder.put !== undefined && Number(value) >= 0 && decoder.put(value, output),
  };
}

function hasInt96({ element, children }: SchemaTree): boolean {
  return element.type === 'INT96' || children.some(hasInt96);
}
