/** The time stamp of Spark, Hive and Impala: the nanoseconds of a day, then its Julian day number. */

const JULIAN_DAY_OF_1970 = 2_440_588n;
const NANOS_A_DAY = 86_400_000_000_000n;
const RANGE_OF_64_BITS = 2n ** 64n;

/** Nanoseconds since 1970. Either part may be negative. */
export function int96Nanos(bytes: Buffer): bigint {
  const nanos = (BigInt(bytes.readInt32LE(8)) - JULIAN_DAY_OF_1970) * NANOS_A_DAY + bytes.readBigInt64LE(0);
  // Spark counts microseconds from Julian day 0 in 64 bits, which overflow from about the year 287,500 on.
  const hasOverflowed = nanos / 1000n < -RANGE_OF_64_BITS / 2n;
  return hasOverflowed ? nanos + RANGE_OF_64_BITS * 1000n : nanos;
}

/** Where nanoseconds are negative, the library takes them as unsigned and the day as -1, which is in 4129 BC. */
export function hasLostItsDay(nanos: bigint): boolean {
  const shortfall = (-1n - JULIAN_DAY_OF_1970) * NANOS_A_DAY + RANGE_OF_64_BITS - nanos;
  return shortfall > 0n && shortfall <= NANOS_A_DAY;
}
