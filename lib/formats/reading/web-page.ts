import { BadFile } from './table.ts';

/** Spaces, an XML declaration or a comment. */
const PREAMBLE = /\s+|<\?[^>]*>|<!--[^]*?-->/y;
const DOCUMENT = /^<(!doctype\s+html|html)[\s>]/i;
/** Some servers leave out the outer element. These names may also be the root of real XML. */
const FRAGMENT = /^<(head|body|title|meta|script|h1)[\s>]/i;
/** With no header, the first field of a text file may be a whole page. Another field or such a row then follows. */
const FIRST_FIELD =
  /^<html>[,;|]|^.*?<\/(html|head|body|title|script|h1)>([,;|]|\t+[^\s<])|^<html.*<\/html>[\r\n]+<html/i;

/** A proxy's error or login page would otherwise pass for a table of one column. */
export function refuseWebPage(name: string, start: string, isNamedXml: boolean): void {
  let at = 0;
  for (PREAMBLE.lastIndex = 0; PREAMBLE.test(start);) at = PREAMBLE.lastIndex;
  const text = start.slice(at);
  const isMarkup = DOCUMENT.test(text) || (!isNamedXml && FRAGMENT.test(text));
  if (!isMarkup || FIRST_FIELD.test(text)) return;
  throw new BadFile(
    `${name}, line ${start.slice(0, at).split('\n').length}`,
    'this is a web page, not data. If it is an error or login page, check the address and the credentials, ' +
      'and fetch the file again. If it shows a table, save that as CSV or .xlsx',
  );
}
