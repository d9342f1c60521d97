// One AMQP 1.0 connection to a stand-in namespace: its links, and the messages that it sends.
import process from "node:process";
import rhea from "rhea";
import { demand } from "./access.ts";
import { fault } from "./namespace.ts";
import { answer, sourceAt } from "./requests.ts";

const BATCH_FORMAT = 0x80013700;
const MAX_BATCH_BYTES = 1 << 20;
const isNode = (address) => address === "$cbs" || address.endsWith("/$management");

/** `first` is what has been read from the socket already. */
export function serveAmqp(socket, first, service) {
  const { namespace, deliveries } = service;
  const container = rhea.create_container({ autoaccept: false, autosettle: false });
  container.sasl_server_mechanisms.enable_anonymous();
  const connection = container.create_connection({ reconnect: false, max_frame_size: 65_536, idle_time_out: 120_000 });
  const claims = new Map();
  const replyLinks = new Map();

  // A link is refused by an attach without a terminus, and a detach with the reason.
  const refusing = (link, attach) => {
    try {
      attach();
    } catch (error) {
      if (!error.amqp) throw error;
      link.close(error.amqp);
    }
  };

  connection.on("sender_open", ({ sender: link }) =>
    refusing(link, () => {
      const { address } = link.source;
      if (isNode(address)) {
        link.set_source({ address });
        link.on("settled", ({ delivery }) => delivery.settled = true);
        return replyLinks.set(link.name, link);
      }
      demand(claims.get(address), "Listen");
      deliveries.attach(link, sourceAt(namespace, address));
      deliveries.flow();
    }));

  connection.on("receiver_open", ({ receiver: link }) =>
    refusing(link, () => {
      const { address } = link.target;
      if (!isNode(address)) {
        demand(claims.get(address), "Send");
        const limit = namespace.topics.find(address).settings.MaxMessageSizeInKilobytes * 1024;
        link.local.attach.max_message_size = limit;
        link.local.attach.properties = { "com.microsoft:max-message-batch-size": Math.min(limit, MAX_BATCH_BYTES) };
      }
      link.set_target({ address });
    }));

  connection.on("message", ({ receiver: link, message, format, delivery }) => {
    const { address } = link.target;
    if (!link.is_open()) return;
    if (isNode(address)) {
      delivery.accept();
      return replyLinks.get(message.reply_to).send(answer(message, { address, claims, ...service }));
    }
    // Each by itself, since rhea would give two deliveries that are settled together the first one's outcome.
    process.nextTick(() => {
      if (!link.is_open()) return;
      try {
        const isBatch = format === BATCH_FORMAT;
        const topic = namespace.topics.find(address);
        const limit = Math.min(topic.settings.MaxMessageSizeInKilobytes * 1024, isBatch ? MAX_BATCH_BYTES : Infinity);
        const { length } = isBatch ? message : rhea.message.encode(message);
        if (length > limit) {
          return link.close(fault("tooLarge", `The message of ${length} bytes exceeds the limit of ${limit}.`).amqp);
        }
        const messages = isBatch
          ? [rhea.message.decode(message).body.content].flat().map(rhea.message.decode)
          : [message];
        namespace.accept(topic, messages);
        delivery.accept();
      } catch (error) {
        if (!error.amqp) throw error;
        delivery.reject(error.amqp);
      }
      connection._process();
      deliveries.flow();
    });
  });

  for (const event of ["disconnected", "protocol_error", "connection_error"]) connection.on(event, () => {});
  connection.on("error", (error) => service.errors.push(error));
  socket.on("close", () => {
    connection.eof();
    deliveries.orphan(connection);
  });
  connection.accept(socket).input(first);
}
