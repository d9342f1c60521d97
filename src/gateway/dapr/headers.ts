const DROPPED_OR_ADDED_TO = /-bin$|^(destination-app-id|forwarded|x-forwarded-host)$/;
const utf8 = new TextDecoder("utf-8", { fatal: true });

/** Whether a header would not pass two sidecars as it is. Between them it is a string of Protobuf, and so UTF-8. */
export function isAlteredByDapr(name: string, value: string): boolean {
  if (DROPPED_OR_ADDED_TO.test(name)) return true;
  try {
    if (/[\x80-\xff]/.test(value)) utf8.decode(Uint8Array.from(value, (byte) => byte.charCodeAt(0)));
    return false;
  } catch {
    return true;
  }
}
