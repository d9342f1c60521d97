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
  -- In order, so that two products with the same new words cannot each hold one that the other waits for.
  FOR each_term IN SELECT unnest(new_terms) EXCEPT SELECT unnest(old_terms) ORDER BY 1 LOOP
    INSERT INTO "catalog"."search_terms" VALUES (NEW.tenant, each_term, NEW.id);
    INSERT INTO "catalog"."search_suffixes" VALUES (NEW.tenant, left(each_term, 16), each_term) ON CONFLICT DO NOTHING;
    -- A term that was known has its other suffixes too.
    CONTINUE WHEN NOT FOUND;
    INSERT INTO "catalog"."search_suffixes"
      SELECT NEW.tenant, suffix, each_term FROM "catalog"."suffixes_of"(each_term) ON CONFLICT DO NOTHING;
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
    FROM (SELECT DISTINCT tenant, term FROM "catalog"."search_terms") AS known, "catalog"."suffixes_of"(term)
  ON CONFLICT DO NOTHING;
