import type { Application } from "../../host/application.ts";
import { processVariables } from "../../host/settings/dot-env.ts";
import { printable } from "../../mediator/observe/log-format.ts";
import { FailureError } from "../../mediator/values/result.ts";
import type { EventAdmin } from "../../messaging/admin/event-admin.ts";
import { consumerName, consumersOf } from "../../messaging/declare/consumer.ts";
import { OUTBOX } from "../../messaging/sql/outbox-migration.ts";
import { columns, suggestion } from "../arguments.ts";
import { readBrokerBacklog } from "../broker-backlog.ts";
import { CliError } from "../cli-error.ts";
import { APP_FLAG, type Command, defineCommand } from "../command.ts";
import { loadApplication } from "../load-application.ts";
import { openEventAdmin } from "../open-event-admin.ts";

const ACTIONS = ["backlog", "list", "show", "replay", "discard", "forget", "pause", "drained", "resume"];
const LIST_LIMIT = 200;

export const events: Command = defineCommand({
  summary: "Show the backlog of events, and list, show, replay or discard dead letters",
  words: "[backlog | list | show ID | replay ID | discard ID | forget CONSUMER | pause | drained | resume]",
  details:
    '"forget" stops collecting events that a consumer has no handler for any more, and deletes those collected. ' +
    'To change brokers, "pause" holds events in the outbox until "resume", and "drained" fails while the broker has any.',
  flags: {
    consumer: { value: "NAME", help: "Only this consumer's dead letters, such as catalog.stock" },
    all: { help: "Replay or discard every dead letter, in place of one ID" },
    json: { help: "Print JSON" },
    app: APP_FLAG,
  },
  examples: [
    "events",
    "events list",
    "events show evt_01k2c8w7z9e5s8m3q0v6h4n1xa",
    "events replay --all --consumer catalog.stock",
  ],
  async run({ consumer, all, json, app }, [word = "backlog", subject, extra]) {
    const action = word.toLowerCase();
    if (!ACTIONS.includes(action)) {
      throw new CliError(`"tenon events" has no "${word}".${suggestion(action, ACTIONS)}`, 2);
    }
    const takesSubject = action === "show" || action === "forget" ||
      ((action === "replay" || action === "discard") && !all);
    if (takesSubject && !subject) {
      throw new CliError(`"tenon events ${action}" needs ${action === "forget" ? "a consumer" : "an event's id"}.`, 2);
    }
    if (consumer !== undefined && ["pause", "drained", "resume"].includes(action)) {
      throw new CliError(`"tenon events ${action}" is for all consumers, so it takes no --consumer.`, 2);
    }
    if (takesSubject ? extra : subject) throw new CliError(`"${extra ?? subject}" is not expected here.`, 2);

    const application = await loadApplication(app);
    const known = application.modules.flatMap((module) =>
      consumersOf(module).map((each) => consumerName(module, each))
    );
    if (action !== "forget") known.push(OUTBOX);
    await using opened = await openEventAdmin(application);
    if (action === "drained") return await showDrained(application, { admin: opened.admin, json });
    const named = action === "forget" ? subject : consumer;
    if (named !== undefined && !known.includes(named)) {
      const stored = (await opened.admin.backlog()).consumers.map((row) => row.consumer);
      // A removed job has no subscription and may have no events, so only its name's form can be checked.
      if (!stored.includes(named) && (action !== "forget" || !named.includes("."))) {
        throw new CliError(`There is no consumer "${named}".${suggestion(named, [...known, ...stored])}`);
      }
    }
    const { data, text } = await perform(opened.admin, action, { id: subject?.trim(), consumer });
    console.log("%s", json ? JSON.stringify(data, null, 2) : text);
  },
});

/** Fails unless the broker is empty and will stay so. */
async function showDrained(
  application: Application,
  { admin, json }: { admin: EventAdmin; json?: boolean },
): Promise<void> {
  // First, so that nothing can have been published since the count.
  const paused = !(await admin.backlog()).relaying;
  const { broker, consumers } = await readBrokerBacklog(application, processVariables());
  const held = consumers.reduce((sum, { waiting }) => sum + waiting, 0);
  const drained = paused && held === 0;
  const rows = consumers.map(({ consumer, waiting }) => [consumer, String(waiting)]);
  if (json) console.log("%s", JSON.stringify({ drained, paused, broker, consumers }, null, 2));
  else if (drained) console.log("%s", `${broker} holds no events, and the outbox is paused.`);
  else if (held > 0) console.log("%s", columns([["CONSUMER", "IN THE BROKER"], ...rows], ""));
  if (!paused) {
    throw new CliError('The outbox is not paused, so more events may follow. Run "tenon events pause" first.');
  }
  if (held > 0) {
    throw new CliError(
      `${broker} still holds ${held} event${
        held === 1 ? "" : "s"
      }. Let an instance of each of these consumers run on it.`,
    );
  }
}

async function perform(
  admin: EventAdmin,
  action: string,
  filter: { id?: string; consumer?: string },
): Promise<{ data: unknown; text: string }> {
  const none = (): CliError =>
    new CliError(`There is no dead letter ${filter.id}. "tenon events list" shows those there are.`);
  if (action === "backlog") {
    const data = await admin.backlog();
    const rows = data.consumers.map(({ consumer, pending, retrying, dead }) =>
      [consumer, pending, retrying, dead].map(String)
    );
    const head = `Outbox: ${data.outbox}${
      data.outbox > 0 ? `, the oldest ${Math.round(data.outboxLagMs / 1000)} s old` : ""
    }. Delayed: ${data.delayed}.${data.paused ? ' The outbox is paused until "tenon events resume".' : ""}`;
    const parts = [head, columns([["CONSUMER", "PENDING", "RETRYING", "DEAD"], ...rows], "")];
    // A development server of Tenon 0.1 answers without it.
    if (data.setAside?.length) {
      const aside = data.setAside.map(({ consumer, type, count }) => [consumer, printable(type), String(count)]);
      parts.push(
        'Set aside until an instance has their handler. "tenon events forget CONSUMER" deletes them.',
        columns([["CONSUMER", "TYPE", "EVENTS"], ...aside], ""),
      );
    }
    return { data, text: parts.join("\n\n") };
  }
  if (action === "list") {
    const data = await admin.list({ ...filter, limit: LIST_LIMIT });
    const rows = data.map(({ id, consumer, type, error }) =>
      [id, consumer, type, error.split("\n")[0].slice(0, 100)].map(printable)
    );
    const more = data.length === LIST_LIMIT ? `\nThese are the oldest ${LIST_LIMIT}.` : "";
    return {
      data,
      text: data.length > 0
        ? columns([["ID", "CONSUMER", "TYPE", "ERROR"], ...rows], "") + more
        : "There are no dead letters.",
    };
  }
  if (action === "show") {
    const data = await admin.list({ ...filter, limit: LIST_LIMIT });
    if (data.length === 0) throw none();
    const lines = (value: unknown): string =>
      (typeof value === "object" ? JSON.stringify(value) : String(value)).split("\n").map(printable).join("\n    ");
    return {
      data,
      text: data.map((letter) => columns(Object.entries(letter).map(([name, value]) => [name, lines(value)]), "")).join(
        "\n\n",
      ),
    };
  }
  if (action === "pause" || action === "resume") {
    const databases = await admin[action]();
    const which = databases === 1 ? "The outbox is" : `The outboxes of ${databases} databases are`;
    const state = action === "pause" ? 'paused. Events wait until "tenon events resume".' : "no longer paused.";
    return { data: { databases }, text: `${which} ${state}` };
  }
  if (action === "forget") {
    const count = await admin.forget({ consumer: filter.id! }).catch((error) => {
      throw error instanceof FailureError ? new CliError(error.failed.failure.message) : error;
    });
    return {
      data: { count },
      text: `${filter.id} now collects only what its code handles. ${count} of its events were deleted. ` +
        "With a broker, remove what collects them there too.",
    };
  }
  const count = await (action === "replay" ? admin.replay(filter) : admin.discard(filter));
  if (count === 0 && filter.id) throw none();
  return {
    data: { count },
    text: `${action === "replay" ? "Replayed" : "Discarded"} ${count} dead letter${count === 1 ? "" : "s"}.`,
  };
}
