const CODES = { red: 31, green: 32, yellow: 33, dim: 2 };

/** Colours text for a terminal, unless `NO_COLOR` is set or the output goes elsewhere. */
export function paint(
  colour: keyof typeof CODES,
  text: string,
  stream: { isTerminal(): boolean } = Deno.stdout,
): string {
  return Deno.noColor || !stream.isTerminal() ? text : `\x1b[${CODES[colour]}m${text}\x1b[0m`;
}

/** Says in whole sentences, on standard error, what the user should know of a step that goes on. */
export function warn(text: string): void {
  console.error("%s", paint("yellow", text, Deno.stderr));
}

/** Says what is being done, on standard error, before a step that takes a while. */
export function progress(step: string): void {
  console.error("%s", paint("dim", `${step}...`, Deno.stderr));
}
