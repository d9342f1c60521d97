/** A broker on loopback that belongs to one campaign. */
export interface BrokerServer {
  readonly port: number;
  /** The setting that leads a process to the broker, or to a link in front of it. */
  settingsAt(port: number): Record<string, string>;
  restart(signal: "SIGKILL" | "SIGTERM"): Promise<void>;
  /** How many messages wait for these consumers. */
  waiting(consumers: readonly string[]): Promise<number>;
}
