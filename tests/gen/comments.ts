// @generated from the comments of the .proto files. Do not edit.

export const comments: Readonly<Record<string, string>> = {
  "blog.v1.BatchCommentsRequest.first": "How many for each article.",
  "blog.v1.BatchCommentsRequest.author": "Only this author's.",
  "library.v1.Scanner": "Takes bytes in every kind of place.",
  "library.v1.WatchBooksRequest.count": "0 never ends.",
  "library.v1.Library.GetBook": "One book.",
  "shapes.twin.Profile": "Shares its name with a message of another package.",
  "shapes.v1.Place": "Somewhere on a map.",
  "shapes.v1.Place.town": "Its postal name.",
  "shapes.v1.Query": "The name of a root type.",
  "shapes.v1.Grain.GRAIN_LONG": "Along the board.",
  "shapes.v1.ShapeService.Mirror": "Answers with what it was given."
};
