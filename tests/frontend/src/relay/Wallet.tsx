import { graphql, useLazyLoadQuery, useMutation } from "react-relay";
import type { WalletMutation } from "../../generated/relay/WalletMutation.graphql.ts";
import type { WalletQuery } from "../../generated/relay/WalletQuery.graphql.ts";

export function Wallet() {
  const { me, wallet } = useLazyLoadQuery<WalletQuery>(
    graphql`query WalletQuery { me { id name } wallet { balanceCents } }`,
    {},
  );
  const [credit] = useMutation<WalletMutation>(graphql`
    mutation WalletMutation($input: CreditWalletInput!) { creditWallet(input: $input) { wallet { balanceCents } } }
  `);
  const add = () => credit({ variables: { input: { userId: me!.id, amountCents: "500" } } });
  return <p onClick={add}>{me?.name} has {wallet?.balanceCents}</p>;
}
