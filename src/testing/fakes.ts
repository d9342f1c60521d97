import type { DescMethod, DescService } from "@bufbuild/protobuf";
import { kindOf } from "../host/upstreams/upstream-methods.ts";
import type { Context } from "../mediator/declare/context.ts";
import { type Module, operationsOf } from "../mediator/declare/module.ts";
import { answersWithStream, methodName, type Operation, operation } from "../mediator/declare/operation.ts";
import { versionOfPackage } from "../mediator/declare/versions.ts";
import { anyone } from "../mediator/features/access/rules.ts";
import type { Init, RequestOf, ResponseOf } from "../mediator/values/messages.ts";
import { type Awaitable, fail, type Result } from "../mediator/values/result.ts";

type FakeHandler<M extends DescMethod> = (
  request: M["methodKind"] extends "client_streaming" | "bidi_streaming" ? AsyncIterable<RequestOf<M>> : RequestOf<M>,
  context: Context,
) => M["methodKind"] extends "server_streaming" | "bidi_streaming" ? AsyncIterable<Result<Init<ResponseOf<M>>>>
  : Awaitable<Result<Init<ResponseOf<M>>>>;

/** A stand-in for the module `name`. The methods that `handlers` leaves out answer `UNIMPLEMENTED`. */
export function fakeModule<S extends DescService>(
  name: string,
  service: S,
  handlers: { readonly [Name in keyof S["method"]]?: FakeHandler<S["method"][Name]> },
): Module {
  const toOperation = (method: DescMethod): Module["handlers"][number] => {
    const missing = fail("UNIMPLEMENTED", "NOT_FAKED", `The fake of "${name}" has no ${method.localName}`);
    const handle = Object.hasOwn(handlers, method.localName)
      ? handlers[method.localName]
      : () => answersWithStream(method) ? ReadableStream.from([missing]) : missing;
    return operation(kindOf(method), method, { access: anyone, idempotency: false, handle });
  };
  return { name, handlers: service.methods.map(toOperation) };
}

/** The operations of a fake, in every API version in which those of the real module would be. */
function standIn(fakes: readonly Operation[], module: Module | undefined): Operation[] {
  if (!module) {
    // Nothing says which older versions there are, so its oldest one serves them all.
    const versionOf = ({ method }: Operation): number => versionOfPackage(method.parent.file.proto.package);
    const oldest = Math.min(...fakes.map(versionOf));
    return fakes.map((fake) => versionOf(fake) === oldest ? { ...fake, version: 1 } : fake);
  }
  const real = operationsOf(module);
  const find = (among: readonly Operation[], method: DescMethod): Operation | undefined =>
    among.find((each) => methodName(each.method) === methodName(method));
  // A fake is a command or a query, and in GraphQL, as the operation that it replaces is.
  const replaced = fakes.map((fake) => {
    const { kind, exposure, version } = find(real, fake.method) ?? fake;
    return { ...fake, kind, exposure, version };
  });
  const adapted = real.filter(({ method }) => !find(fakes, method)).flatMap((old) => {
    const fake = old.adapters.length > 0 && find(fakes, old.adapters.at(-1)!.to);
    return fake ? [{ ...old, spec: fake.spec }] : [];
  });
  return [...replaced, ...adapted];
}

/** The modules of a test: fakes in place of their namesakes, and empty modules for what is still missing. */
export function withFakes(modules: readonly Module[], fakes: readonly Module[]): Module[] {
  const standIns = [...Map.groupBy(fakes, ({ name }) => name)].map(([name, same]): Module => ({
    name,
    handlers: standIn(same.flatMap(operationsOf), modules.find((module) => module.name === name)),
  }));
  const present = [...modules.filter(({ name }) => !standIns.some((fake) => fake.name === name)), ...standIns];
  const absent = new Set(
    present.flatMap(({ dependsOn }) => dependsOn ?? []).filter((name) =>
      !present.some((module) => module.name === name)
    ),
  );
  const served = new Set(present.flatMap(operationsOf).map(({ method }) => methodName(method)));
  const isServed = ({ via }: { via: DescMethod }): boolean => served.has(methodName(via));
  return [
    ...present.map((module) => {
      const { graphql } = module;
      if (!graphql) return module;
      const [joins, entities] = [graphql.joins?.filter(isServed), graphql.entities?.filter(isServed)];
      return { ...module, graphql: { ...graphql, joins, entities } };
    }),
    ...[...absent].map((name) => ({ name, handlers: [] })),
  ];
}
