// A failure's `details` on the wire: as they are for clients, and wrapped for an application's own processes.
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { type Any, AnySchema } from "@bufbuild/protobuf/wkt";
import type { ConnectError } from "@connectrpc/connect";
import { typeNameOf, withForm } from "../../mediator/values/details.ts";
import type { Failure } from "../../mediator/values/result.ts";
import { detailsToJson } from "../contracts/details.ts";
import type { KnownTypes } from "../contracts/hidden-fields.ts";
import { PeerDetailSchema } from "./standard/gen/tenon/peer/v1/detail_pb.ts";

/** A message with its schema, or bytes with the name of their type. */
export type WireDetail = ConnectError["details"][number];
export type PackedDetail = Extract<WireDetail, { type: string }>;

export function forClient({ details = [] }: Failure): WireDetail[] {
  return details.map((detail) => ({ type: typeNameOf(detail), value: detail.value }));
}

export function forPeer(failure: Failure, types: KnownTypes): WireDetail[] {
  return (detailsToJson(failure, types) ?? []).map((json, index) =>
    wrapped(failure.details![index], JSON.stringify(json))
  );
}

/** A peer's detail without its JSON, and any other as it is. */
export function withoutJson(detail: PackedDetail): PackedDetail {
  if (detail.type !== PeerDetailSchema.typeName) return detail;
  return wrapped(fromBinary(PeerDetailSchema, detail.value).content, "");
}

function wrapped(content: Any | undefined, json: string): PackedDetail {
  const value = toBinary(PeerDetailSchema, create(PeerDetailSchema, { content, json }));
  return { type: PeerDetailSchema.typeName, value };
}

export function fromPeer(error: ConnectError): Any[] {
  return error.findDetails(PeerDetailSchema).flatMap(({ content, json }) => content ? withForm(content, { json }) : []);
}

/** All that an existing service sent. One that names no type is unreadable, and would make `anyUnpack` throw. */
export function fromService(error: ConnectError): Any[] {
  return packedDetails(error).flatMap(({ type, value }) => {
    const name = typeNameOf({ typeUrl: type });
    return name ? create(AnySchema, { typeUrl: `type.googleapis.com/${name}`, value }) : [];
  });
}

/** The details of an error that was read from the wire. */
export function packedDetails({ details }: ConnectError): PackedDetail[] {
  return details.filter((detail) => "type" in detail);
}
