package app

import (
	"sync"

	"cosmossdk.io/x/tx/signing"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// linkedSchemas gives amino JSON the whole of each message. gogoproto links a schema as Go
// initialises it, so a type from a file whose name sorts later stays a placeholder with no
// fields. Amino JSON would write it as {}, and a signature would then hold for any content.
type linkedSchemas struct {
	signing.ProtoFileResolver

	mu     sync.Mutex
	linked map[protoreflect.FileDescriptor]protoreflect.FileDescriptor
}

func newLinkedSchemas(files signing.ProtoFileResolver) *linkedSchemas {
	return &linkedSchemas{ProtoFileResolver: files, linked: map[protoreflect.FileDescriptor]protoreflect.FileDescriptor{}}
}

func (s *linkedSchemas) FindDescriptorByName(name protoreflect.FullName) (protoreflect.Descriptor, error) {
	found, err := s.ProtoFileResolver.FindDescriptorByName(name)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	file, err := s.link(found.ParentFile())
	if err != nil {
		return nil, err
	}
	if message := file.Messages().ByName(name.Name()); message != nil && message.FullName() == name {
		return message, nil
	}
	var only protoregistry.Files
	if err := only.RegisterFile(file); err != nil {
		return nil, err
	}
	return only.FindDescriptorByName(name)
}

// link returns a file in which every import that the program has is filled in.
func (s *linkedSchemas) link(file protoreflect.FileDescriptor) (protoreflect.FileDescriptor, error) {
	if linked := s.linked[file]; linked != nil {
		return linked, nil
	}
	var imports protoregistry.Files
	linked, changed := file, false
	for i := range file.Imports().Len() {
		was := file.Imports().Get(i).FileDescriptor
		imported, err := was, error(nil)
		if was.IsPlaceholder() {
			if imported, err = s.FindFileByPath(was.Path()); err != nil {
				continue // A file of options need not be in the program.
			}
		}
		if imported, err = s.link(imported); err != nil {
			return nil, err
		}
		if err := imports.RegisterFile(imported); err != nil {
			return nil, err
		}
		changed = changed || imported != was
	}
	if changed {
		var err error
		if linked, err = (protodesc.FileOptions{AllowUnresolvable: true}).New(protodesc.ToFileDescriptorProto(file), &imports); err != nil {
			return nil, err
		}
	}
	s.linked[file] = linked
	return linked, nil
}
