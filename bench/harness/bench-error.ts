/** A problem whose message says what to do, and which is printed without a stack. */
export class BenchError extends Error {}
