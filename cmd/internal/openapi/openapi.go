// Package openapi describes a chain's REST routes. It reads the schemas that the
// binary holds, so the document also has the modules that another chain adds.
package openapi

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/cosmos/cosmos-sdk/version"
	"google.golang.org/genproto/googleapis/api/annotations"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

type object = map[string]any

// Files holds schemas.
type Files interface {
	RangeFiles(func(protoreflect.FileDescriptor) bool)
}

// pathField matches {name} and {name=**} in a route.
var pathField = regexp.MustCompile(`\{([\w.]+)(=[^}]*)?\}`)

type describer struct{ paths, schemas object }

// Describe returns an OpenAPI 3 document, ready for encoding/json, of each
// route whose gRPC method, "/SERVICE/METHOD", serves accepts.
func Describe(files Files, serves func(method string) bool) map[string]any {
	d := describer{paths: object{}, schemas: object{"Error": object{"type": "object", "properties": object{
		"code": object{"type": "integer"}, "message": object{"type": "string"}, "details": object{"type": "array", "items": object{}},
	}}}}
	files.RangeFiles(func(file protoreflect.FileDescriptor) bool {
		for s := range file.Services().Len() {
			service := file.Services().Get(s)
			for m := range service.Methods().Len() {
				method := service.Methods().Get(m)
				rule, _ := proto.GetExtension(method.Options(), annotations.E_Http).(*annotations.HttpRule)
				if rule != nil && serves(fmt.Sprintf("/%s/%s", service.FullName(), method.Name())) {
					for i, binding := range append([]*annotations.HttpRule{rule}, rule.GetAdditionalBindings()...) {
						d.addRoute(method, binding, i)
					}
				}
			}
		}
		return true
	})
	return object{
		"openapi": "3.0.3", "info": object{"title": "Missive", "version": version.Version},
		"paths": d.paths, "components": object{"schemas": d.schemas},
	}
}

func (d describer) addRoute(method protoreflect.MethodDescriptor, rule *annotations.HttpRule, index int) {
	content := func(schema object) object { return object{"application/json": object{"schema": schema}} }
	operation := object{
		"operationId": strings.TrimSuffix(fmt.Sprint(method.FullName(), "_", index), "_0"),
		"summary":     method.Name(),
		"tags":        []any{method.ParentFile().Package()},
		"responses": object{
			"200":     object{"description": "The answer", "content": content(d.message(method.Output()))},
			"default": object{"description": "A refusal", "content": content(reference("Error"))},
		},
	}
	verb, route := "get", rule.GetGet()
	if route == "" {
		verb, route = "post", rule.GetPost()
		operation["requestBody"] = object{"required": true, "content": content(d.message(method.Input()))}
	}
	var inPath []string
	for _, match := range pathField.FindAllStringSubmatch(route, -1) {
		inPath = append(inPath, match[1])
	}
	parameters := []object{{"name": "x-cosmos-block-height", "in": "header", "schema": object{"type": "string", "format": "int64"}}}
	for _, parameter := range d.parameters(method.Input(), "", nil) {
		if slices.Contains(inPath, parameter["name"].(string)) {
			parameter["in"], parameter["required"] = "path", true
		} else if verb != "get" {
			continue
		}
		parameters = append(parameters, parameter)
	}
	operation["parameters"] = parameters
	route = pathField.ReplaceAllString(route, "{$1}")
	if d.paths[route] == nil {
		d.paths[route] = object{}
	}
	d.paths[route].(object)[verb] = operation
}

// parameters flattens a request's fields into those of a query string.
func (d describer) parameters(message protoreflect.MessageDescriptor, prefix string, within []protoreflect.FullName) (all []object) {
	within = append(within, message.FullName())
	for i := range message.Fields().Len() {
		field := message.Fields().Get(i)
		switch name, inner := prefix+string(field.Name()), field.Message(); {
		case inner == nil || wellKnown[inner.FullName()]["type"] == "string":
			all = append(all, object{"name": name, "in": "query", "schema": d.field(field)})
		case field.Cardinality() != protoreflect.Repeated && !slices.Contains(within, inner.FullName()):
			all = append(all, d.parameters(inner, name+".", within)...)
		}
	}
	return all
}

var wellKnown = map[protoreflect.FullName]object{
	"google.protobuf.Timestamp": {"type": "string", "format": "date-time"},
	"google.protobuf.Duration":  {"type": "string"},
	"google.protobuf.Any":       {"type": "object", "properties": object{"@type": object{"type": "string"}}, "additionalProperties": true},
}

func reference(name string) object { return object{"$ref": "#/components/schemas/" + name} }

func (d describer) message(message protoreflect.MessageDescriptor) object {
	if schema := wellKnown[message.FullName()]; schema != nil {
		return schema
	}
	name := string(message.FullName())
	if d.schemas[name] == nil {
		properties := object{}
		d.schemas[name] = object{"type": "object", "properties": properties}
		for i := range message.Fields().Len() {
			field := message.Fields().Get(i)
			properties[string(field.Name())] = d.field(field)
		}
	}
	return reference(name)
}

func (d describer) field(field protoreflect.FieldDescriptor) object {
	switch {
	case field.IsMap():
		return object{"type": "object", "additionalProperties": d.value(field.MapValue())}
	case field.IsList():
		return object{"type": "array", "items": d.value(field)}
	}
	return d.value(field)
}

func (d describer) value(field protoreflect.FieldDescriptor) object {
	switch kind := field.Kind().String(); {
	case field.Message() != nil:
		return d.message(field.Message())
	case field.Enum() != nil:
		var names []any
		for i := range field.Enum().Values().Len() {
			names = append(names, field.Enum().Values().Get(i).Name())
		}
		return object{"type": "string", "enum": names}
	case kind == "bool":
		return object{"type": "boolean"}
	case kind == "bytes":
		return object{"type": "string", "format": "byte"}
	case kind == "float" || kind == "double":
		return object{"type": "number"}
	case strings.HasSuffix(kind, "32"):
		return object{"type": "integer", "format": kind}
	case strings.HasSuffix(kind, "64"):
		return object{"type": "string", "format": kind}
	}
	return object{"type": "string"}
}
