-- The words of a text. A long one is cut into overlapping terms, so that any 16 characters of it lie within one.
CREATE FUNCTION "catalog"."terms_of"(search_text text) RETURNS TABLE (term text) LANGUAGE sql IMMUTABLE AS $$
  SELECT substr(word, start, 31)
    FROM string_to_table(search_text, ' ') AS word, generate_series(1, length(word), 16) AS start
$$;
--> statement-breakpoint
-- The endings of a term, cut to 16 characters. Those that start later belong to the word's next term.
CREATE FUNCTION "catalog"."suffixes_of"(term text) RETURNS TABLE (suffix text) LANGUAGE sql IMMUTABLE AS $$
  SELECT substr(term, start, 16) FROM generate_series(1, least(length(term), 16)) AS start
$$;
--> statement-breakpoint
CREATE FUNCTION "catalog"."index_product"() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  old_terms text[] := ARRAY(SELECT "catalog"."terms_of"(OLD.search_text) WHERE OLD.deleted_at IS NULL);
  new_terms text[] := ARRAY(SELECT "catalog"."terms_of"(NEW.search_text) WHERE NEW.deleted_at IS NULL);
  each_term text;
BEGIN
  FOR each_term IN SELECT unnest(old_terms) EXCEPT SELECT unnest(new_terms) LOOP
    DELETE FROM "catalog"."search_terms" WHERE tenant = OLD.tenant AND term = each_term AND product_id = OLD.id;
  END LOOP;
  FOR each_term IN SELECT unnest(new_terms) EXCEPT SELECT unnest(old_terms) LOOP
    INSERT INTO "catalog"."search_terms" VALUES (NEW.tenant, each_term, NEW.id);
    -- A known term has all its suffixes. Transactions that overlap may each add them, which changes no result.
    CONTINUE WHEN EXISTS (
      SELECT FROM "catalog"."search_suffixes" WHERE tenant = NEW.tenant AND suffix = left(each_term, 16) AND term = each_term
    );
    INSERT INTO "catalog"."search_suffixes" SELECT NEW.tenant, suffix, each_term FROM "catalog"."suffixes_of"(each_term);
  END LOOP;
  RETURN NULL;
END $$;
--> statement-breakpoint
CREATE TRIGGER "index_product" AFTER INSERT OR DELETE OR UPDATE OF search_text, deleted_at ON "catalog"."products"
  FOR EACH ROW EXECUTE FUNCTION "catalog"."index_product"();
--> statement-breakpoint
INSERT INTO "catalog"."search_terms"
  SELECT tenant, term, id FROM "catalog"."products", "catalog"."terms_of"(search_text) WHERE deleted_at IS NULL
  ON CONFLICT DO NOTHING;
--> statement-breakpoint
INSERT INTO "catalog"."search_suffixes"
  SELECT tenant, suffix, term
    FROM (SELECT DISTINCT tenant, term FROM "catalog"."search_terms") AS known, "catalog"."suffixes_of"(term);
