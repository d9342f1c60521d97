import { createHash } from "node:crypto";

/** Choices that the seed decides. */
export class Random {
  #draws = 0;

  constructor(readonly seed: string) {}

  /** From `min` to `max`, both included. */
  integer(min: number, max: number): number {
    const draw = createHash("sha256").update(`${this.seed} ${this.#draws++}`).digest().readUInt32BE();
    return min + draw % (max - min + 1);
  }

  pick<T>(items: readonly T[]): T {
    return items[this.integer(0, items.length - 1)];
  }

  shuffle<T>(items: readonly T[]): T[] {
    const rest = [...items];
    return items.map(() => rest.splice(this.integer(0, rest.length - 1), 1)[0]);
  }
}
