import { Webhook } from "standardwebhooks";

export const newSecret = (bytes = 24) => `whsec_${crypto.getRandomValues(new Uint8Array(bytes)).toBase64()}`;
export const WEBHOOK_SECRET = newSecret();

/** A request as the payment provider sends it. */
export function signed(body, { id = `msg_${crypto.randomUUID()}`, at = new Date(), secret = WEBHOOK_SECRET } = {}) {
  const headers = {
    "content-type": "application/json",
    "webhook-id": id,
    "webhook-timestamp": String(Math.floor(at.getTime() / 1000)),
    "webhook-signature": new Webhook(secret).sign(id, at, body),
  };
  return { method: "POST", headers, body };
}
