/** Who a token says that its bearer is. */
export interface Claims {
  readonly id: string;
  readonly roles?: readonly string[];
  readonly permissions?: readonly string[];
  readonly tenant?: string;
}
