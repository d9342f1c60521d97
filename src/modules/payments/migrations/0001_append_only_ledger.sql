CREATE FUNCTION "payments"."refuse_change"() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE EXCEPTION 'The ledger is append-only. Correct an entry with another entry.';
END $$;
--> statement-breakpoint
CREATE TRIGGER "append_only" BEFORE UPDATE OR DELETE OR TRUNCATE ON "payments"."ledger"
  FOR EACH STATEMENT EXECUTE FUNCTION "payments"."refuse_change"();
