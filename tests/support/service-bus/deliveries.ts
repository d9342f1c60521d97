// How a stand-in namespace gives messages to receivers: sessions, their locks, credit and settlement.
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import process from "node:process";
import rhea from "rhea";
import { fault, millisecondsOf, release } from "./namespace.ts";

const SESSION = "com.microsoft:session-filter";
/** Ticks of 100 ns from the year 1 to 1970. */
const EPOCH = 621_355_968_000_000_000n;

export function asDelivered({ message, sequence, at, deliveries }) {
  const annotations = { "x-opt-sequence-number": rhea.types.wrap_long(sequence), "x-opt-enqueued-time": new Date(at) };
  return { ...message, delivery_count: deliveries, message_annotations: annotations };
}

export class Deliveries {
  /** The links that receive, with those that wait for a session. */
  receivers = new Set();
  /** How many sessions have been given out, and how many locks renewed. */
  accepted = 0;
  renewed = 0;

  attach(link, { subscription, queue, isDead }) {
    const wantsSession = SESSION in (link.source.filter ?? {});
    if (wantsSession !== (subscription.settings.RequiresSession === "true" && !isDead)) {
      throw fault(
        "notAllowed",
        `It is not possible for this entity to create a ${wantsSession ? "" : "non-"}sessionful receiver.`,
      );
    }
    checkActive(subscription);
    const receiver = { link, subscription, queue, sent: 0, entries: new Map() };
    link.local.attach.rcv_settle_mode = link.rcv_settle_mode;
    link.on("accepted", ({ delivery }) => this.#complete(receiver, delivery));
    link.on("sender_flow", () => this.flow());
    link.on("sender_close", () => this.#end(receiver, { counts: false }));
    if (wantsSession) {
      receiver.waitsUntil = Date.now() + (link.properties?.["com.microsoft:timeout"] ?? 60_000);
      // rhea answers an attach at once, and the service only when it has a session.
      link._process = () => {};
    } else link.set_source({ address: link.source.address });
    this.receivers.add(receiver);
  }

  renew(subscription, session) {
    const receiver = this.#holderOf(subscription, session);
    if (!receiver) throw fault("lockLost", "The session lock has expired on the MessageSession.");
    this.renewed++;
    return receiver.lockedUntil = Date.now() + millisecondsOf(subscription.settings.LockDuration);
  }

  /** The receivers of a connection that is gone keep their sessions until the locks run out. */
  orphan(connection) {
    for (const receiver of this.receivers) {
      if (receiver.link.connection !== connection) continue;
      if (receiver.session === undefined) this.#end(receiver, { counts: false });
      else receiver.isOrphan = true;
    }
  }

  /** Lets every lock run out now. */
  expireLocks() {
    for (const receiver of this.receivers) receiver.lockedUntil &&= 1;
    this.flow();
  }

  /** Does all that is due. */
  flow(exists = () => true) {
    for (const receiver of this.receivers) {
      try {
        if (!exists(receiver.subscription)) throw fault("notFound", "The messaging entity '' could not be found.");
        checkActive(receiver.subscription);
        if (receiver.lockedUntil < Date.now()) throw fault("lockLost", "The session lock was lost.");
        if (receiver.waitsUntil < Date.now()) throw fault("timeout", "The operation did not complete in time.");
        if (receiver.waitsUntil) this.#offerSession(receiver);
        else if (!receiver.isOrphan) this.#deliver(receiver);
      } catch (error) {
        if (!error.amqp) throw error;
        this.#end(receiver, { counts: true });
        if (!receiver.isOrphan) receiver.link.close(error.amqp);
      }
    }
  }

  #holderOf(subscription, session) {
    return this.receivers.values().find((other) => other.subscription === subscription && other.session === session);
  }

  #offerSession(receiver) {
    const { link, subscription, queue } = receiver;
    const sessions = new Set(queue.map(({ message }) => message.group_id));
    receiver.session = sessions.values().find((session) => !this.#holderOf(subscription, session));
    if (receiver.session === undefined) return;
    this.accepted++;
    receiver.waitsUntil = undefined;
    receiver.lockedUntil = Date.now() + millisecondsOf(subscription.settings.LockDuration);
    const ticks = Buffer.alloc(8);
    ticks.writeBigInt64BE(EPOCH + BigInt(receiver.lockedUntil) * 10_000n);
    link.set_source({ address: link.source.address, filter: { [SESSION]: receiver.session } });
    link.local.attach.properties = { "com.microsoft:locked-until-utc": rhea.types.wrap_long(ticks) };
    answerAttach(link);
  }

  #deliver(receiver) {
    const { link, queue, session } = receiver;
    for (const entry of queue) {
      // rhea counts a transfer only once it is written.
      if (link.credit <= receiver.sent - link.delivery_count) break;
      if (entry.holder || (session !== undefined && entry.message.group_id !== session)) continue;
      entry.holder = receiver;
      receiver.sent++;
      receiver.entries.set(link.send(asDelivered(entry), randomBytes(16)), entry);
    }
    if (!link._draining) return;
    link.set_drained(true);
    link.connection._register();
    process.nextTick(() => link._draining = false);
  }

  #complete(receiver, delivery) {
    const entry = receiver.entries.get(delivery);
    receiver.entries.delete(delivery);
    if (entry?.holder !== receiver) return;
    receiver.queue.splice(receiver.queue.indexOf(entry), 1);
    delivery.update(true, rhea.message.accepted().described());
    delivery.remote_settled = true;
  }

  #end(receiver, options) {
    if (!this.receivers.delete(receiver)) return;
    release(receiver.subscription, receiver, options);
    if (!receiver.isOrphan) answerAttach(receiver.link);
  }
}

function answerAttach(link) {
  delete link._process;
  link.connection._register();
}

function checkActive({ name, settings }) {
  if (settings.Status !== "Active") throw fault("disabled", `Messaging entity '${name}' is currently disabled.`);
}
