import { formatJson, formatReadable } from "../mediator/log-format.ts";
import type { LogSink } from "../mediator/log.ts";

export function standardOutput(readable: boolean): LogSink {
  const format = readable ? formatReadable : formatJson;
  return (record) => console.log("%s", format(record));
}
