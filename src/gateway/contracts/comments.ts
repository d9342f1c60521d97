import type { DescriptorProto, EnumDescriptorProto, FileDescriptorProto } from "@bufbuild/protobuf/wkt";

/** The comments of `.proto` files by the full name of what they describe, such as `shop.catalog.v1.Product.stock`. */
export type Comments = Readonly<Record<string, string>>;

/** Collects comments from descriptors that still have their source information, which generated code does not keep. */
export function commentsOf(files: readonly FileDescriptorProto[]): Comments {
  const comments = new Map<string, string>();
  for (const file of files) {
    const locations = new Map(file.sourceCodeInfo?.location.map((location) => [location.path.join(), location]));
    // A path is the field numbers and indexes that lead to an element in `descriptor.proto`.
    const visit = <T extends { name: string }>(
      elements: readonly T[],
      scope: string,
      path: readonly number[],
      inner?: (element: T, name: string, path: readonly number[]) => void,
    ): void =>
      elements.forEach((element, index) => {
        const name = scope ? `${scope}.${element.name}` : element.name;
        const location = locations.get([...path, index].join());
        const text = tidy(location?.leadingComments || location?.trailingComments || "");
        if (text) comments.set(name, text);
        inner?.(element, name, [...path, index]);
      });
    const enumeration = (element: EnumDescriptorProto, name: string, path: readonly number[]): void =>
      visit(element.value, name, [...path, 2]);
    const message = (element: DescriptorProto, name: string, path: readonly number[]): void => {
      visit(element.field, name, [...path, 2]);
      visit(element.nestedType, name, [...path, 3], message);
      visit(element.enumType, name, [...path, 4], enumeration);
      visit(element.extension, name, [...path, 6]);
    };
    visit(file.messageType, file.package, [4], message);
    visit(file.enumType, file.package, [5], enumeration);
    visit(file.service, file.package, [6], (service, name, path) => visit(service.method, name, [...path, 2]));
    visit(file.extension, file.package, [7]);
  }
  return Object.fromEntries(comments);
}

function tidy(comment: string): string {
  // A `/** ... */` comment keeps its second star, and `///` its third slash.
  const lines = comment.replace(/^\*(?=\s)/, "").split(/\r?\n/);
  return lines.map((line) => line.replace(/^\/?\s/, "").trimEnd()).join("\n").trim();
}
