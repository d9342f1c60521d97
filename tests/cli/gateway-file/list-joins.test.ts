import assert from "node:assert/strict";
import { startApp } from "../../support/apps.ts";
import { folderWith } from "../tenon.ts";
import { load, startGrpcJs } from "./fleet.ts";

const PROTO = `syntax = "proto3"; package crew.v1;
service Crew { rpc GetTeam(Team) returns (Team); rpc BatchGetDrivers(Filter) returns (Drivers); }
message Team { string id = 1; }
message Filter { repeated string team_ids = 1; repeated string vans = 2; int32 per_team = 3; }
message Driver { string name = 1; string team_id = 2; }
message Drivers { repeated Driver drivers = 1; }`;
const FILE = `upstreams:
  crew:
    url: \${CREW}
    proto: crew
    defaults: { access: public }
    graphql:
      types: { Driver: { hide: [team_id] } }
      joins:
        - { on: Team, name: drivers, via: BatchGetDrivers, key: id, match: team_id, many: { sizeField: per_team, maxSize: 5 } }
`;

Deno.test("a file declares a one-to-many join, also by a hidden field", async () => {
  await using folder = await folderWith({ "crew/crew.proto": PROTO });
  using crew = await startGrpcJs(`${folder.path}/crew/crew.proto`, "crew.v1.Crew", {
    getTeam: (team) => team,
    batchGetDrivers: ({ teamIds: [teamId], vans, perTeam }) => ({
      drivers: vans.map((van) => ({ teamId, name: `${van} of ${perTeam}` })),
    }),
  });
  await using app = await startApp(await load(folder, FILE, { CREW: crew.url }));
  const { data } = await app.graphql('{ getTeam(id: "t") { drivers(first: 9, vans: ["a", "b"]) { name } } }');
  assert.deepEqual(data.getTeam.drivers, [{ name: "a of 5" }, { name: "b of 5" }]);
});
