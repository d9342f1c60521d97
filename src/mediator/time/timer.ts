const LONGEST_STEP_MS = 60_000;

/**
 * Calls `action` after any length of time, and gives a function that stops it. It waits in steps, since Deno keeps a
 * little memory for each distinct delay until that has passed, also after `clearTimeout`.
 */
export function after(ms: number, action: () => void): () => void {
  let timer: ReturnType<typeof setTimeout>;
  const wait = (left: number): void => {
    timer = left > LONGEST_STEP_MS
      ? setTimeout(() => wait(left - LONGEST_STEP_MS), LONGEST_STEP_MS)
      : setTimeout(action, Math.max(0, left));
  };
  wait(ms);
  return () => clearTimeout(timer);
}
