import { createHash } from "node:crypto";

/** A durable's name is also a folder's, and a subject shares a line of 4,096 bytes with others. */
const MAX_LENGTH = 200;
const utf8 = new TextEncoder();

/** What an application's things are called in NATS. Different things never share a name, whatever their prefixes. */
export class Names {
  /** The stream of the events. */
  readonly events: string;
  /** The stream that records which consumer takes which type. */
  readonly types: string;
  readonly eventSubjects: string;
  readonly typeSubjects: string;

  /** `prefix` has only letters, digits, "_" and "-". */
  constructor(prefix: string) {
    this.events = `${prefix}_events`;
    this.types = `${prefix}_types`;
    this.eventSubjects = `${prefix}.events.>`;
    this.typeSubjects = `${prefix}.types.>`;
  }

  subject(type: string): string {
    // An empty token is not allowed, so a dot is escaped unless it stands between two other characters.
    return this.eventSubjects.slice(0, -1) + fit(type.replace(/[^\w.-]+|^\.+|\.+$|\.{2,}/g, escaped));
  }

  /** The type of a message that names none. */
  typeOf(subject: string): string {
    return subject.slice(this.eventSubjects.length - 1);
  }

  /** `catalog_stock` for `catalog.stock`. */
  durable(consumer: string): string {
    return fit(consumer.replace(/[^a-zA-Z\d.-]+/g, escaped).replaceAll(".", "_"));
  }

  /** The subject whose presence says that a consumer takes the events of `subject`, or of `eventSubjects`. */
  binding(consumer: string, subject: string): string {
    return `${this.typeSubjects.slice(0, -1)}${this.durable(consumer)}.${this.typeOf(subject)}`;
  }
}

function escaped(text: string): string {
  return [...utf8.encode(text)].map((byte) => `=${byte.toString(16).padStart(2, "0")}`).join("");
}

function fit(name: string): string {
  if (name.length <= MAX_LENGTH) return name;
  return `${name.slice(0, MAX_LENGTH - 34)}==${createHash("sha256").update(name).digest("hex").slice(0, 32)}`;
}
