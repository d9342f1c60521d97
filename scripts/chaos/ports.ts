/** Hands out free loopback ports below the range of outgoing connections, which could take one during a restart. */
export class Ports {
  #next = 20_000 + Math.floor(Math.random() * 10_000);

  take(): number {
    for (;;) {
      const port = this.#next++;
      try {
        Deno.listen({ hostname: "127.0.0.1", port }).close();
        return port;
      } catch (error) {
        if (!(error instanceof Deno.errors.AddrInUse)) throw error;
      }
    }
  }
}

export async function isListening(port: number): Promise<boolean> {
  (await Deno.connect({ hostname: "127.0.0.1", port })).close();
  return true;
}
