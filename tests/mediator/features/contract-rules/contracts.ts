import { compileProtos } from "../../../../src/cli/protos/compile-protos.ts";
import { folderWith } from "../../../cli/tenon.ts";

export const head = (name) =>
  `syntax = "proto3"; package ${name};
import "buf/validate/validate.proto";
`;

/** The services of some .proto texts, by their full names. */
export async function compiled(files) {
  await using folder = await folderWith(files);
  const { services } = await compileProtos([folder.path]);
  return Object.fromEntries(services.map((service) => [service.typeName, service]));
}

export const DESK = {
  "desk/rules.proto": `syntax = "proto2"; package desk;
import "buf/validate/validate.proto";
extend buf.validate.StringRules {
  optional bool shouted = 1001 [(buf.validate.predefined).cel = {
    id: "string.shouted", message: "must be in capitals", expression: "!rule || this == this.upperAscii()"
  }];
}`,
  "desk/v1/desk.proto": `${head("desk.v1")}
service DeskService {
  rpc Rename(RenameRequest) returns (Done);
  rpc Load(stream RenameRequest) returns (Done);
}
message RenameRequest {
  string title = 1;
  string name = 2 [(buf.validate.field).string.max_len = 3];
}
message Done { int32 count = 1; }`,
  "desk/v2/desk.proto": `${head("desk.v2")}
import "desk/rules.proto";
import "google/api/field_behavior.proto";
import "google/protobuf/field_mask.proto";
service DeskService {
  rpc Book(BookRequest) returns (Done);
  rpc Rename(RenameRequest) returns (Done);
  rpc Load(stream RenameRequest) returns (Done);
  rpc UpdateRoom(UpdateRoomRequest) returns (Done);
  rpc Search(Filter) returns (Done);
  rpc Plain(Done) returns (Done);
}
message BookRequest {
  option (buf.validate.message).cel = {
    id: "stay.shared", message: "needs a bed for each night", expression: "this.nights == 0 || this.nights / this.beds < 9"
  };
  string guest_email = 1 [(buf.validate.field).string.email = true];
  repeated Guest guests = 2 [
    (buf.validate.field).repeated.max_items = 300,
    (buf.validate.field).cel = { id: "distinct", message: "must differ", expression: "this.map(g, g.age).unique()" }
  ];
  map<string, int32> extras = 3 [(buf.validate.field).map = { keys: { string: { min_len: 2 } }, values: { int32: { gt: 0 } } }];
  oneof payment {
    option (buf.validate.oneof).required = true;
    string voucher_code = 4 [(buf.validate.field).string.(desk.shouted) = true];
    bool cash = 5;
  }
  int32 nights = 6 [(buf.validate.field).cel_expression = "this < 100"];
  int32 beds = 7;
  string password = 8 [(buf.validate.field).cel = {
    id: "weak", expression: "this == 'short' ? 'is too short' : this.startsWith('1') ? this + ' is weak' : ''"
  }];
  string note = 9 [(buf.validate.field).string.pattern = "^(a+)*$"];
}
message Guest {
  string full_name = 1 [(buf.validate.field).required = true];
  int32 age = 2;
}
message RenameRequest { string name = 1 [(buf.validate.field).string.min_len = 2]; }
message Room {
  string key = 1 [(google.api.field_behavior) = IDENTIFIER, (buf.validate.field).required = true];
  string door_label = 2 [(buf.validate.field).string.min_len = 2];
  int32 floor = 3 [(buf.validate.field).int32.gt = 0];
}
message UpdateRoomRequest { Room room = 1; google.protobuf.FieldMask update_mask = 2; }
message Filter {
  string word = 1 [(buf.validate.field).string.max_len = 3];
  Group any = 2;
  Filter not = 3;
}
message Group { repeated Filter filters = 1; }
message Done { int32 count = 1; }`,
};
