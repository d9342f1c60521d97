/** What `@azure/identity` calls a `TokenCredential`, such as `new DefaultAzureCredential()`. */
export interface AzureCredential {
  getToken(scopes: string | string[]): Promise<{ token: string; expiresOnTimestamp: number } | null>;
}

/** A namespace, and how to get into it. */
export interface Address {
  /** Such as `shop.servicebus.windows.net`, with a port if one was given. */
  readonly host: string;
  /** In the one spelling that the client reads. */
  readonly connectionString?: string;
  /** The key or the signature of the connection string. */
  readonly secret?: string;
  /** Its `EntityPath`. */
  readonly topic?: string;
  readonly credential?: AzureCredential;
}

const unquoted = (text: string): string => text.trim().replace(/^(["'])(.*)\1$/s, "$2").trim();

/** Takes a namespace's name, its host, or its endpoint as the portal or `az` shows it. */
export function parseNamespace(text: string): Address | undefined {
  const [, name, port = ""] =
    /^(?:(?:sb|amqps|https):\/\/)?([a-z\d][a-z\d.-]*)(:\d{1,5})?\/?$/.exec(unquoted(text).toLowerCase()) ?? [];
  if (!name || Number(port.slice(1)) > 65535) return undefined;
  // 443 is the port of the administration API, which the client finds by itself.
  return { host: name.includes(".") || port ? name + port.replace(/^:443$/, "") : `${name}.servicebus.windows.net` };
}

/** The client takes names in one letter case only, and any value of `UseDevelopmentEmulator` as a reason to drop TLS. */
export function parseConnectionString(text: string): Address | undefined {
  const parts = new Map<string, string>();
  for (const part of unquoted(text).split(";").filter((part) => part.trim())) {
    const [, name, value] = /^([\sa-z]+)=(.*)$/is.exec(part) ?? [];
    const known = name?.replace(/\s/g, "").toLowerCase();
    if (!known || parts.has(known)) return undefined;
    parts.set(known, unquoted(value));
  }
  const [name, key, signature, topic, emulator] = [
    "sharedaccesskeyname",
    "sharedaccesskey",
    "sharedaccesssignature",
    "entitypath",
    "usedevelopmentemulator",
  ].map((name) => parts.get(name) || undefined);
  const [, host, port] =
    /^(?:(?:sb|amqps?|https?):\/\/)?([a-z\d][\w.-]*(?::(\d{1,5}))?)\/?$/i.exec(parts.get("endpoint") ?? "") ?? [];
  const isValid = host && !(Number(port) > 65535) &&
    (signature ? !name && !key && signature.startsWith("SharedAccessSignature ") : name && key) &&
    /^(true|false)$/i.test(emulator ?? "false") && /^[a-z\d]([\w./-]{0,258}[a-z\d])?$/i.test(topic ?? "none");
  if (!isValid) return undefined;
  const endpoint = host.toLowerCase().replace(/:443$/, "");
  const connectionString = [
    `Endpoint=sb://${endpoint}/`,
    signature ? `SharedAccessSignature=${signature}` : `SharedAccessKeyName=${name};SharedAccessKey=${key}`,
    ...emulator?.toLowerCase() === "true" ? ["UseDevelopmentEmulator=true"] : [],
  ].join(";");
  return { host: endpoint, connectionString, secret: signature ?? key, topic };
}
