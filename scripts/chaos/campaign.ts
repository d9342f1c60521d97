import type { BrokerServer } from "./broker-server.ts";
import type { Fleet } from "./fleet.ts";
import type { LossyLink } from "./lossy-link.ts";
import type { Market } from "./market.ts";
import type { PostgresServer } from "./postgres-server.ts";
import type { Random } from "./random.ts";
import { waitFor } from "./waiting.ts";

export interface Size {
  readonly orders: number;
  readonly kills: number;
  readonly brokerRestarts: number;
  readonly cuts: number;
  readonly lostAnswers: number;
}

export interface Targets {
  readonly fleet: Fleet;
  readonly database: PostgresServer;
  readonly broker: BrokerServer;
  readonly link: LossyLink;
}

export interface Fault {
  readonly name: string;
  /** Resolves once what it broke is running again. */
  strike(): Promise<void> | void;
}

const SHOPPERS = 8;

export function planFaults(size: Size, { fleet, database, broker, link }: Targets, random: Random): Fault[] {
  const times = (length: number, make: (index: number) => Fault): Fault[] => [...Array(length).keys()].map(make);
  const victims = random.shuffle(fleet.members);
  const kills = times(size.kills, (index) => {
    const { child, start } = victims[index % victims.length];
    return {
      name: `kill -9 ${child.name}`,
      async strike() {
        if (!child.running) throw new Error(`${child.name} has died by itself`);
        await child.kill();
        await start();
      },
    };
  });
  const restarts = times(size.brokerRestarts, (index) => {
    const signal = index % 2 === 0 ? "SIGKILL" : "SIGTERM";
    return { name: `restart the broker with ${signal}`, strike: () => broker.restart(signal) };
  });
  const cuts = times(size.cuts, () => ({ name: "cut the database connections", strike: database.cutConnections }));
  const [first, ...losses] = times(size.lostAnswers, (index) => {
    const answer = index % 2 === 0 ? "confirm" : "acknowledgement";
    return { name: `lose the next ${answer}`, strike: () => link.lose(answer) };
  });
  // One loss comes while there is still plenty to sell, so that a copy of an event is certain.
  return [first, ...random.shuffle([...kills, ...restarts, ...cuts, ...losses])];
}

/** Gives each fault a stretch of the orders, and strikes in the middle of it, however fast the machine is. */
export async function runCampaign(market: Market, orders: number, faults: readonly Fault[]): Promise<void> {
  const stretch = orders / faults.length;
  const begun = (): number => market.acknowledged.length;
  let allowed = 0;
  const shop = async (): Promise<void> => {
    while (begun() < orders) {
      if (begun() < allowed) await market.buy();
      else await waitFor("a fault to pass", () => begun() < allowed || begun() === orders);
    }
  };
  const strike = async (): Promise<void> => {
    for (const [index, fault] of faults.entries()) {
      allowed = (index + 1) * stretch;
      await waitFor("orders", () => begun() >= (index + 0.5) * stretch);
      console.log(`Order ${begun()}: ${fault.name}`);
      await fault.strike();
    }
    allowed = orders;
  };
  await Promise.all([strike(), ...Array.from({ length: SHOPPERS }, shop)]);
}
