import { formatJson, formatReadable } from "../../mediator/observe/log-format.ts";
import type { LogSink } from "../../mediator/observe/log.ts";

const MAX_WAIT_MS = 20;
const MAX_WAITING_LINES = 64;

export function standardOutput(readable: boolean): LogSink {
  const format = readable ? formatReadable : formatJson;
  return (record) => console.log("%s", format(record));
}

export interface BufferedOutput extends Disposable {
  readonly sink: LogSink;
}

/** JSON lines, written in batches. A warning or an error is written at once, after the lines before it. */
export function bufferedOutput(): BufferedOutput {
  let lines: string[] = [];
  let timer: ReturnType<typeof setTimeout> | undefined;
  let open = true;
  const flush = (): void => {
    clearTimeout(timer);
    timer = undefined;
    if (lines.length === 0) return;
    const text = lines.join("\n");
    lines = [];
    try {
      console.log("%s", text);
    } catch {
      // A closed pipe must not end the process from a timer, and there is nowhere else to report it.
    }
  };
  // `Deno.exit` fires the first, and what is thrown and not caught one of the others.
  const endings = ["unload", "error", "unhandledrejection"];
  for (const ending of endings) globalThis.addEventListener(ending, flush);
  return {
    sink(record) {
      const urgent = record.level === "warn" || record.level === "error";
      if (lines.push(formatJson(record)) >= MAX_WAITING_LINES || urgent || !open) flush();
      else timer ??= setTimeout(flush, MAX_WAIT_MS);
    },
    [Symbol.dispose]() {
      open = false;
      for (const ending of endings) globalThis.removeEventListener(ending, flush);
      flush();
    },
  };
}
