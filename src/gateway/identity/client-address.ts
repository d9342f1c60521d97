import ipaddr from "ipaddr.js";

type Address = ipaddr.IPv4 | ipaddr.IPv6;
export type Network = [Address, number];

/** An address or a CIDR range. */
export function parseNetwork(text: string): Network | undefined {
  // The library also reads short and octal forms, in which "10/8" is 0.0.0.10/8 and "010.0.0.0/8" is 8.0.0.0/8.
  if (ipaddr.isValidCIDR(text)) return parseAddress(text.split("/")[0]) && ipaddr.parseCIDR(text);
  const address = parseAddress(text);
  return address && [address, address.kind() === "ipv4" ? 32 : 128];
}

function parseAddress(text: string): Address | undefined {
  // Some proxies add the port: "192.0.2.1:4711" or "[2001:db8::1]:4711".
  const bare = text.trim().replace(/^\[(.*)\](:\d+)?$/, "$1").replace(/^([\d.]+):\d+$/, "$1");
  return ipaddr.IPv4.isValidFourPartDecimal(bare) || ipaddr.IPv6.isValid(bare) ? ipaddr.process(bare) : undefined;
}

/** For a name, or an address with or without brackets. */
export function isLoopback(host: string): boolean {
  const bare = host.replace(/^\[(.*)\]$/, "$1");
  return bare === "localhost" || (ipaddr.isValid(bare) && ipaddr.process(bare).range() === "loopback");
}

function isIn(address: Address, networks: readonly Network[]): boolean {
  return networks.some((network) => network[0].kind() === address.kind() && address.match(network));
}

export function isProxy(peer: string | undefined, proxies: readonly Network[]): boolean {
  const address = parseAddress(peer ?? "");
  return address !== undefined && isIn(address, proxies);
}

/**
 * The nearest address that is not a trusted proxy. `X-Forwarded-For` is read from the right, since a client can write
 * anything on its left. An IPv6 client is its /64 network, all of which is usually one subscriber's.
 */
export function clientAddress(
  peer: string | undefined,
  forwardedFor: () => string | null,
  proxies: readonly Network[],
): string | undefined {
  if (peer === undefined || (proxies.length === 0 && !peer.includes(":"))) return peer;
  let client = parseAddress(peer);
  const hops = client && isIn(client, proxies) ? forwardedFor()?.split(",") ?? [] : [];
  while (client && isIn(client, proxies)) {
    const hop = parseAddress(hops.pop() ?? "");
    if (!hop) break;
    client = hop;
  }
  if (!client) return peer;
  return client.kind() === "ipv4" ? client.toString() : `${ipaddr.IPv6.networkAddressFromCIDR(`${client}/64`)}/64`;
}
