/** How long to wait after so many failures in a row. It varies, so that instances do not all come back at once. */
export function backOff(failures: number, longestMs: number): number {
  return Math.min(100 * 2 ** failures, longestMs) * (0.5 + Math.random() / 2);
}
