/** Watches a column for what tells numbers with commas in them from lists, such as `101,102` or `1,2`. */
export class CommaEvidence {
  hasCommas = false;
  /** No list has a sign, a point or an item that starts with 0. */
  #hasOtherSpelling = false;
  #hasShortFirstGroup = false;
  #alwaysGrouped = true;
  #alwaysTwoDecimals = true;
  #alwaysTwoWholeDigits = true;

  add(text: string): void {
    if (!text.includes(',')) {
      this.#hasOtherSpelling ||= text.includes('.');
      return;
    }
    this.hasCommas = true;
    this.#hasOtherSpelling ||= !/^[1-9]\d*(,[1-9]\d*)+$/.test(text);
    this.#hasShortFirstGroup ||= /^\d\d?,/.test(text);
    this.#alwaysGrouped &&= /,\d{3}$/.test(text);
    this.#alwaysTwoDecimals &&= /^\d+,\d\d$/.test(text);
    this.#alwaysTwoWholeDigits &&= /^\d\d,/.test(text);
  }

  get showsNumbers(): boolean {
    const areThousands = this.#alwaysGrouped && this.#hasShortFirstGroup;
    const areAmounts = this.#alwaysTwoDecimals && !this.#alwaysTwoWholeDigits;
    return this.hasCommas && (this.#hasOtherSpelling || areThousands || areAmounts);
  }
}
