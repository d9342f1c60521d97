import { create } from "@bufbuild/protobuf";
import { anyPack } from "@bufbuild/protobuf/wkt";
import { graphqlType, StartupError } from "@tenon/core";
import { validateSchema } from "graphql";
import assert from "node:assert/strict";
import { EverythingSchema, GrainSchema, PlaceSchema, ProfileSchema } from "../../../gen/shapes/v1/shapes_pb.ts";
import { schemaOf, startShapes } from "../shapes.ts";

const typesOf = (type) =>
  Object.fromEntries(Object.values(type.getFields()).map((field) => [field.name, String(field.type)]));

Deno.test("the schema of awkward contracts", async (t) => {
  await using app = await startShapes();
  const schema = await schemaOf(app);
  const fields = typesOf(schema.getType("Everything"));

  await t.step("is valid", () => assert.deepEqual(validateSchema(schema), []));

  await t.step("has null only where Protobuf can tell unset from empty", () => {
    const { yes, text, words, maybe, tally, level, grain, values } = fields;
    assert.deepEqual([yes, text, words, grain], ["Boolean!", "String!", "[String!]!", "Grain!"]);
    assert.deepEqual([maybe, tally, level, values], ["String", "Int", "Int", "[JSON]!"]);
    assert.deepEqual(typesOf(schema.getType("Modern")), {
      tracked: "Int",
      untracked: "Int!",
      needed: "String!",
      piece: "Modern_Piece",
    });
    assert.equal(typesOf(schema.getType("LegacyInput")).label, "String!");
  });

  await t.step("qualifies only the names that are not unique, and escapes forbidden ones", () => {
    const { places, profile, twin, query, odd, input, ownerId } = fields;
    assert.deepEqual([places, profile, twin, query], [
      "[Place!]!",
      "ShapesV1Profile",
      "ShapesTwinProfile",
      "ShapesV1Query",
    ]);
    assert.deepEqual([odd, input, ownerId], ["x___Odd", "Everything_Input", "ID!"]);
    assert.deepEqual(Object.keys(schema.getType("x___Odd").getFields()), ["constructor", "toString"]);
    assert.equal(typesOf(schema.getType("EverythingInput")).input, "Everything_InputInput");
    assert.deepEqual(
      schema.getType("Grain").getValues().map(({ name }) => name),
      ["UNSPECIFIED", "LONG", "ALONG", "GRAIN_45_DEGREES", "END", "x_true", "NEGATIVE", "UNRECOGNIZED"],
    );
  });

  await t.step("takes descriptions and deprecations from the contract", () => {
    const mutations = schema.getMutationType().getFields();
    assert.equal(mutations.mirror.description, "Answers with what it was given.");
    assert.equal(schema.getType("Place").description, "Somewhere on a map.");
    assert.equal(schema.getType("PlaceInput").getFields().town.description, "Its postal name.");
    assert.equal(schema.getType("Grain").getValue("LONG").description, "Along the board.");
    const deprecated = [
      mutations.stamp,
      schema.getType("Everything").getFields().retired,
      schema.getType("Grain").getValue("END"),
    ];
    for (const { deprecationReason } of deprecated) assert.ok(deprecationReason);
  });

  await t.step("leaves a client stream out, with a notice", () => {
    assert.equal(schema.getMutationType().getFields().collect, undefined);
    assert.match(app.logs.find(({ level }) => level === "warn").message, /ShapeService\/Collect takes a stream/);
  });

  await t.step("serves methods whose messages are empty or well known", async () => {
    assert.deepEqual((await app.graphql("{ getHollow { _ } }")).data, { getHollow: { _: null } });
    const { data } = await app.graphql('mutation { listening stamp(input: "1970-01-01T00:01:00Z") }');
    assert.deepEqual(data, { listening: true, stamp: "60" });
  });
});

Deno.test("values in GraphQL", async (t) => {
  await using app = await startShapes();

  const accepted = [
    ["large", "9007199254740993"],
    ["large", 42, "42"],
    ["large", " -9223372036854775808 ", "-9223372036854775808"],
    ["huge", "18446744073709551615"],
    ["positive", 4294967295],
    ["rough", 0.1],
    ["fine", "NaN"],
    ["fine", "-Infinity"],
    ["data", "-_8", "+/8="],
    ["yes", false],
    ["maybe", ""],
    ["maybe", null],
    ["text", null, ""],
    ["grain", null, "UNSPECIFIED"],
    ["grain", "ALONG", "LONG"],
    ["tally", 0],
    ["moment", "2030-01-01T01:00:00.123456789+01:00", "2030-01-01T00:00:00.123456789Z"],
    ["moment", "2030-01-01 00:00:00z", "2030-01-01T00:00:00Z"],
    ["span", "-1.5s", "-1.500s"],
    ["document", { a: [1, null, { b: "c" }] }],
    ["values", [null, 1]],
    ["parcel", { "@type": "type.googleapis.com/shapes.v1.Place", town: "Ely" }],
    ["parcel", { "@type": "type.googleapis.com/google.protobuf.Duration", value: "2s" }],
    ["parcel", { "@type": "type.example/other.Thing", "@value": "CAE=" }],
    ["mask", ["ownerId", "home.town"], "ownerId,home.town"],
  ];
  for (const [name, sent, expected = sent] of accepted) {
    await t.step(`${name}: ${JSON.stringify(sent)} comes back as ${JSON.stringify(expected)}`, async () => {
      const { data, errors } = await app.mirror({ [name]: sent }, name);
      assert.deepEqual({ errors, value: data?.mirror?.[name] }, { errors: undefined, value: expected });
    });
  }

  const refused = [
    [{ large: "9223372036854775808" }, /Int64 must be a whole number from/],
    [{ large: 2 ** 53 + 2 }, /too large to be exact/],
    [{ large: "1e3" }, /whole number/],
    [{ huge: "-1" }, /UInt64 must be a whole number from 0/],
    [{ positive: 2 ** 32 }, /UInt32/],
    [{ rough: 1e300 }, /rough: must be a number within/],
    [{ data: "a!b" }, /base64/],
    [{ text: "\ud800" }, /text: must be valid Unicode/],
    [{ moment: "2030-01-01" }, /no time or zone/],
    [{ moment: "2030-01-01T00:00:00" }, /no time zone/],
    [{ moment: "2030-02-30T00:00:00Z" }, /does not exist/],
    [{ span: "5 minutes" }, /seconds/],
    [{ grain: "UNRECOGNIZED" }, /grain: must not be/],
    [{ document: [1] }, /document: must be a JSON object/],
    [{ parcel: { town: "Ely" } }, /parcel: must be an object with "@type"/],
    [{ notes: [{ key: "a", value: "1" }, { key: "a", value: "2" }] }, /notes\[1\]\.key: is given twice/],
    [{ inner: { from: {}, level: 0 } }, /inner\.level: must not be given together with from/],
    [{ inner: { byNumber: [{ key: 1, value: { town: "\udc00" } }] } }, /inner\.byNumber/],
  ];
  for (const [input, message] of refused) {
    await t.step(`${JSON.stringify(input)} is refused`, async () => {
      const { errors } = await app.mirror(input, "text");
      assert.equal(errors[0].extensions.code, "INVALID_ARGUMENT");
      assert.match(errors[0].message, message);
    });
  }

  await t.step("a 64-bit literal keeps its digits", async () => {
    assert.equal(
      (await app.graphql("{ peek(large: 9007199254740993) { large } }")).data.peek.large,
      "9007199254740993",
    );
  });

  await t.step("__proto__ is a map key like any other", async () => {
    const notes = [{ key: "__proto__", value: "x" }];
    assert.deepEqual((await app.mirror({ notes }, "notes { key value }")).data.mirror, { notes });
    assert.deepEqual(Object.keys(app.state.received.notes), ["__proto__"]);
  });

  await t.step("members of a oneof that share a type are told apart", async () => {
    const { data } = await app.mirror({ to: { town: "Ely" } }, "from { town } to { town } level");
    assert.deepEqual(data.mirror, { from: null, to: { town: "Ely" }, level: null });
  });

  await t.step("an unset proto2 field is null, not its default, and extensions are fields", async () => {
    const { data } = await app.mirror(
      { legacy: { label: "a", serial: "5" } },
      "legacy { width finish serial aliases }",
    );
    assert.deepEqual(data.mirror.legacy, { width: null, finish: null, serial: "5", aliases: [] });
  });

  await t.step("a secret is in no log and no error", async () => {
    await app.mirror({ pin: "hunter2" }, "text");
    const wrong = await app.mirror({ pin: "hunter2", noSuchField: 1 }, "text");
    const literal = await app.graphql('mutation { mirror(input: { pin: "hunter2", legacy: { width: 1 } }) { text } }');
    assert.ok(wrong.errors && literal.errors);
    assert.doesNotMatch(JSON.stringify([app.logs, wrong.errors, literal.errors]), /hunter2/);
  });

  await t.step("an enum number from a newer server does not fail the response", async () => {
    app.state.answer = { grain: 99, grains: [1, 99], text: "kept" };
    const { data } = await app.graphql("{ peek { grain grains text } }");
    assert.deepEqual(data.peek, { grain: "UNRECOGNIZED", grains: ["LONG", "UNRECOGNIZED"], text: "kept" });
  });
});

Deno.test("a partial update tells omitted, null and set apart", async () => {
  await using app = await startShapes();
  const update = async (input) => {
    const { errors } = await app.graphql(`mutation { updateProfile(input: ${input}) { id } }`);
    return errors?.[0].message ?? [app.state.received.updateMask.paths.join(), app.state.received.profile.motto];
  };
  assert.deepEqual(await update('{ profile: { title: "t" } }'), ["title", undefined]);
  assert.deepEqual(await update("{ profile: { motto: null } }"), ["motto", undefined]);
  assert.deepEqual(await update('{ profile: { motto: "", home: { town: "Ely" } } }'), ["motto,home.town", ""]);
  assert.deepEqual(await update('{ profile: { title: "t" }, updateMask: "motto, home" }'), ["motto,home", undefined]);
  assert.match(await update('{ profile: {}, updateMask: "colour" }'), /updateMask: names a field that does not exist/);
});

Deno.test("types and fields can be renamed and hidden", async (t) => {
  await using app = await startShapes({
    types: [
      graphqlType(ProfileSchema, { name: "Member", rename: { title: "headline" }, hide: ["staff"] }),
      graphqlType(PlaceSchema, { hide: ["street"] }),
      graphqlType(EverythingSchema, { rename: { text: "caption" } }),
      graphqlType(GrainSchema, { name: "Direction" }),
      graphqlType(EverythingSchema.field.twin.message, { hide: true }),
    ],
  });
  const schema = await schemaOf(app);
  const update = async (input) => (await app.graphql(`mutation { updateProfile(input: ${input}) { headline } }`));

  await t.step("in both directions", async () => {
    for (const name of ["Member", "MemberInput"]) {
      assert.deepEqual(Object.keys(schema.getType(name).getFields()), ["id", "headline", "motto", "home"]);
    }
    const { grain, twin } = typesOf(schema.getType("Everything"));
    assert.deepEqual([grain, twin], ["Direction!", undefined]);
    assert.deepEqual((await update('{ profile: { headline: "h" }, updateMask: "headline" }')).data, {
      updateProfile: { headline: "h" },
    });
    assert.deepEqual(app.state.received.updateMask.paths, ["title"]);
    assert.equal((await app.mirror({ caption: "\ud800" }, "caption")).errors[0].extensions.fields[0].path, "caption");
  });

  await t.step("a hidden field cannot be set, nor cleared through a mask", async () => {
    for (
      const input of [
        "{ profile: { staff: true } }",
        ...["staff", "*", "home", "home.street"].map((path) => `{ updateMask: "${path}" }`),
      ]
    ) {
      assert.ok((await update(input)).errors, input);
    }
  });

  await t.step("nor read or set inside an Any", async () => {
    const parcel = { "@type": "type.googleapis.com/shapes.v1.Place", town: "Ely" };
    assert.match(
      (await app.mirror({ parcel: { ...parcel, street: "s" } }, "parcel")).errors[0].message,
      /cannot be set/,
    );
    app.state.answer = { parcel: anyPack(PlaceSchema, create(PlaceSchema, { town: "Ely", street: "s" })) };
    assert.deepEqual((await app.graphql("{ peek { parcel } }")).data.peek.parcel, parcel);
  });
});

Deno.test("a name that is taken or forbidden stops the start", async () => {
  const types = [
    graphqlType(ProfileSchema, { name: "String", rename: { title: "motto" } }),
    graphqlType(PlaceSchema, { name: "a b" }),
  ];
  await assert.rejects(startShapes({ types }), (error) => error instanceof StartupError && error.problems.length === 3);
});
