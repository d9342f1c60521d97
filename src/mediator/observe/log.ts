export const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"] as const;
export type LogLevel = typeof LOG_LEVELS[number];

export type LogFields = Readonly<Record<string, unknown>>;

export interface LogRecord extends LogFields {
  /** Milliseconds since 1970. */
  readonly time: number;
  readonly level: Exclude<LogLevel, "silent">;
  readonly message: string;
}

export type LogSink = (record: LogRecord) => void;

/** Structured logging that never throws. */
export class Logger {
  readonly #sink: LogSink;
  readonly #level: LogLevel;
  readonly #threshold: number;
  readonly #fields: LogFields | undefined;

  constructor(sink: LogSink, level: LogLevel, fields?: LogFields) {
    this.#sink = sink;
    this.#level = level;
    this.#threshold = LOG_LEVELS.indexOf(level);
    this.#fields = fields;
  }

  /** A logger that adds `fields` to every record. */
  with(fields: LogFields): Logger {
    return new Logger(this.#sink, this.#level, { ...this.#fields, ...fields });
  }

  debug(message: string, fields?: LogFields): void {
    if (this.#threshold <= 0) this.#write("debug", message, fields);
  }

  info(message: string, fields?: LogFields): void {
    if (this.#threshold <= 1) this.#write("info", message, fields);
  }

  warn(message: string, fields?: LogFields): void {
    if (this.#threshold <= 2) this.#write("warn", message, fields);
  }

  error(message: string, fields?: LogFields): void {
    if (this.#threshold <= 3) this.#write("error", message, fields);
  }

  #write(level: LogRecord["level"], message: string, fields: LogFields | undefined): void {
    try {
      const time = Date.now();
      const record: LogRecord = { time, level, message, ...this.#fields, ...fields };
      // No field may pose as one of the three.
      const intact = record.time === time && record.level === level && record.message === message;
      this.#sink(intact ? record : { ...record, time, level, message });
    } catch {
      // A broken sink must not fail the request that is being logged, and there is nowhere else to report it.
    }
  }
}
