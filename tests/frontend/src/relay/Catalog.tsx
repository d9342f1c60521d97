import { graphql, useLazyLoadQuery, usePaginationFragment, useRefetchableFragment } from "react-relay";
import type { Catalog_product$key } from "../../generated/relay/Catalog_product.graphql.ts";
import type { Catalog_products$key } from "../../generated/relay/Catalog_products.graphql.ts";
import type { CatalogQuery } from "../../generated/relay/CatalogQuery.graphql.ts";

export function Catalog(variables: CatalogQuery["variables"]) {
  const query = useLazyLoadQuery<CatalogQuery>(
    graphql`query CatalogQuery($first: Int, $after: String, $last: Int, $before: String) { ...Catalog_products }`,
    variables,
  );
  const { data, hasNext, loadNext, hasPrevious, loadPrevious } = usePaginationFragment(
    graphql`
      fragment Catalog_products on Query @refetchable(queryName: "CatalogPageQuery") {
        products(first: $first, after: $after, last: $last, before: $before) @connection(key: "Catalog_products") {
          totalCount
          edges { node { id ...Catalog_product } }
        }
      }
    `,
    query as Catalog_products$key,
  );
  return (
    <>
      <h1>{data.products?.totalCount} products</h1>
      {hasPrevious && <button type="button" onClick={() => loadPrevious(2)}>Previous</button>}
      {data.products?.edges.map(({ node }) => <Product key={node.id} product={node} />)}
      {hasNext && <button type="button" onClick={() => loadNext(2)}>Next</button>}
    </>
  );
}

function Product(props: { product: Catalog_product$key }) {
  const [product, refetch] = useRefetchableFragment(
    graphql`fragment Catalog_product on Product @refetchable(queryName: "CatalogProductQuery") { name stock }`,
    props.product,
  );
  const refresh = () => refetch({}, { fetchPolicy: "network-only" });
  return <p onClick={refresh}>{product.name}: {product.stock}</p>;
}
