import { compileProtos } from "../../../../src/cli/protos/compile-protos.ts";
import { folderWith } from "../../../cli/tenon.ts";

const is = (behavior) => `[(google.api.field_behavior) = ${behavior}]`;
const SINCE_V2 = `
  rpc CreateArticle(CreateArticleRequest) returns (Article); rpc UpdateArticle(UpdateArticleRequest) returns (Article);
  rpc Draft(Plain) returns (Plain); rpc Rule(Ruled) returns (Ruled); rpc Turn(Stamp) returns (Stamp);`;
const press = (version) =>
  `syntax = "proto3"; package press.${version};
  import "buf/validate/validate.proto"; import "google/api/field_behavior.proto";
  import "google/protobuf/field_mask.proto"; import "google/protobuf/timestamp.proto";
  enum Tone { TONE_UNSPECIFIED = 0; TONE_DRY = 1; }
  enum Side { LEFT = 0; RIGHT = 1; }
  message Byline { string name = 1 ${is("REQUIRED")}; }
  message Article {
    string name = 1 ${is("OUTPUT_ONLY")};
    // The headline.
    // (-- api-linter: core::0203=disabled
    //     aip.dev/not-precedent: We like it. --)
    // See [Byline][press.${version}.Byline], and rows[a][b].
    string title = 2 ${is("REQUIRED")};
    // buf:lint:ignore FIELD_LOWER_SNAKE_CASE
    string PageURL = 3;
    google.protobuf.Timestamp created_at = 4 ${is("OUTPUT_ONLY")};
    string password = 5 ${is("INPUT_ONLY")};
    Byline byline = 6; Tone tone = 7; Side side = 8; map<string, string> labels = 9;
  }
  message CreateArticleRequest { Article article = 1 ${is("REQUIRED")}; map<string, string> notes = 2; }
  message UpdateArticleRequest {
    Article article = 1 ${is("REQUIRED")}; google.protobuf.FieldMask update_mask = 2 ${is("REQUIRED")};
  }
  message Plain {
    string text = 1; int32 count = 2; repeated string tags = 3; Plain inner = 4; optional string maybe = 5;
    string checked = 6; string free = 7; oneof pick { string this = 8; string that = 9; }
  }
  message Ruled {
    string email = 1 [(buf.validate.field).string.email = true];
    string short = 2 [(buf.validate.field).string.max_len = 3];
    Ruled next = 3 ${is("REQUIRED")};
    oneof pick { string this = 4 [(buf.validate.field).required = true]; string that = 5; }
  }
  message Stamp { int32 turn = 1 ${is("OUTPUT_ONLY")}; }
  service Press {
    rpc Send(Plain) returns (Plain);
    ${version === "v1" ? "" : SINCE_V2}
  }`;

export const READS = "UserGet MemberList AuthStatus LeaseTimeToLive Range Status get_thing DescribeUser ReportGet " +
  "ReportList GetLastUpdate";
export const WRITES = "DeleteRange CreateList UpdateStatus AddToWatchList RefreshSearch GetOrCreateUser ListDelete " +
  "ShareList FindAndLock UserAdd Forget Blacklist JobStatus PeerInfo";

const FILES = {
  "press/v1/press.proto": press("v1"),
  "press/v2/press.proto": press("v2"),
  "store/fault.proto": `syntax = "proto3"; package acme.fault.v1; message Fault { string why = 1; }`,
  "store/store.proto": `syntax = "proto2"; package acme.store.v1; import "store/fault.proto";
    message Fault { optional int32 code = 1; }
    message thing_info {
      optional string UserName = 1; optional string ID = 2; optional int32 TTL = 3; optional int32 grantedTTL = 4;
      repeated string IDs = 5; optional string sha256sum = 6; optional string IPv4Address = 7;
      optional string URL = 8; optional string url = 9; optional Fault own = 10; optional acme.fault.v1.Fault other = 11;
      optional ReplaceEveryRedirectRuleOfTheStoreRequest.CompatibleRedirectRule rule = 12;
      optional Shelf.ShelfKind kind = 13;
    }
    message Shelf { enum ShelfKind { WOOD = 1; } }
    message ReplaceEveryRedirectRuleOfTheStoreRequest { message CompatibleRedirectRule { required Fault fault = 1; } }
    message Report { optional string status = 1; }
    message Nothing {}
    service Store {
      ${
    `${READS} ${WRITES}`.split(" ").slice(0, -2).map((name) => `rpc ${name}(thing_info) returns (thing_info);`).join(
      "\n",
    )
  }
      rpc JobStatus(Report) returns (Report); rpc PeerInfo(Report) returns (Nothing);
      rpc Follow(Report) returns (stream Report);
    }`,
};

await using folder = await folderWith(FILES);
export const { services, comments } = await compileProtos([folder.path]);
export const [PressV1, Press, Store] = ["press.v1.Press", "press.v2.Press", "acme.store.v1.Store"].map((name) =>
  services.find(({ typeName }) => typeName === name)
);
