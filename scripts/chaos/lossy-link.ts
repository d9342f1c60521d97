import { once } from "node:events";
import net from "node:net";
import type { Site } from "./site.ts";

export type Answer = "confirm" | "acknowledgement";

export interface LossyLink {
  readonly port: number;
  /** How many answers were lost so far. */
  readonly lost: number;
  /** Lets the next `OrderConfirmed` through and loses the answer to it, so that it is sent again. */
  lose(answer: Answer): void;
}

/** The shop's other consumers would shrug a copy off even without an inbox. Reporting would count this one twice. */
const EVENT = "shop.orders.v1.OrderConfirmed";
const SILENCE_MS = 500;

/** A proxy in front of the broker. */
export async function startLossyLink({ ports, cleanup }: Site, brokerPort: number): Promise<LossyLink> {
  const toLose = { confirm: 0, acknowledgement: 0 };
  const cuts = new Set<() => void>();
  let lost = 0;
  const server = net.createServer((shop) => {
    const broker = net.connect(brokerPort, "127.0.0.1");
    const cut = (): void => void (cuts.delete(cut), shop.destroy(), broker.destroy());
    cuts.add(cut);
    let unheard: net.Socket | undefined;
    for (const [from, to, answer] of [[shop, broker, "confirm"], [broker, shop, "acknowledgement"]] as const) {
      from.setNoDelay(true).on("error", cut).on("close", cut).on("data", (bytes) => {
        if (unheard === from) return;
        // A binding or a filter names the event too, but has no content type.
        if (!unheard && toLose[answer] > 0 && bytes.includes(EVENT) && bytes.includes("application/protobuf")) {
          toLose[answer]--;
          lost++;
          unheard = to;
          setTimeout(cut, SILENCE_MS);
        }
        to.write(bytes);
      });
    }
  });
  const port = ports.take();
  await once(server.listen(port, "127.0.0.1"), "listening");
  cleanup.defer(() => {
    server.close();
    for (const cut of cuts) cut();
  });
  return {
    port,
    get lost() {
      return lost;
    },
    lose: (answer) => void toLose[answer]++,
  };
}
