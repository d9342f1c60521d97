import { authenticated, command, ok } from "@tenon/core";
import { Covers } from "../gen/library/v1/covers_pb.ts";

export const covers = new Map<string, { image: Uint8Array; fileName: string }>();

export const setCover = command(Covers.method.setCover, {
  access: authenticated,
  graphql: { upload: { maxBytes: 10_000_000 } },
  handle({ bookId, image, fileName }) {
    covers.set(bookId, { image, fileName });
    return ok({ size: image.length });
  },
});
