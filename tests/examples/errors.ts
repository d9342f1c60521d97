import { anyUnpack, timestampDate } from "@bufbuild/protobuf/wkt";
import { ConnectError } from "@connectrpc/connect";
import { anyone, detail, fail, ok, query } from "@tenon/core";
import { Library } from "../gen/library/v1/library_pb.ts";
import { type OnLoan, OnLoanSchema } from "../gen/library/v1/refusals_pb.ts";
import { AlphaService } from "../gen/probe/v1/probe_pb.ts";

const loans = new Map([["b1", { dueAt: new Date("2030-01-15") }]]);

export const getBook = query(Library.method.getBook, {
  access: anyone,
  graphql: true,
  handle({ id }) {
    const loan = loans.get(id);
    if (!loan) return ok({ id });
    return fail("FAILED_PRECONDITION", "ON_LOAN", "The book is on loan", {
      details: [detail(OnLoanSchema, { bookId: id, dueAt: loan.dueAt })],
    });
  },
});

export const whereIs = query(AlphaService.method.read, {
  access: anyone,
  async handle({ text: id }, { call }) {
    const found = await call(Library.method.getBook, { id });
    if (found.ok) return ok({ text: "On the shelf" });
    const [loan] = found.failure.details?.flatMap((any) => anyUnpack(any, OnLoanSchema) ?? []) ?? [];
    return loan?.dueAt ? ok({ text: `Back in ${timestampDate(loan.dueAt).getUTCFullYear()}` }) : found;
  },
});

export function loanOf(error: unknown): OnLoan | undefined {
  const [loan] = ConnectError.from(error).findDetails(OnLoanSchema);
  return loan;
}
