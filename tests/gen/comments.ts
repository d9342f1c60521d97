// @generated from the comments of the .proto files. Do not edit.

export const comments: Readonly<Record<string, string>> = {};
