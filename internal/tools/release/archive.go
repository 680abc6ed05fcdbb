package main

import (
	"archive/tar"
	"archive/zip"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// archive packs the stage under one top folder: a zip for Windows, else a tar.gz.
func (r *release) archive(t target, stage string) (path string, err error) {
	top := "pipit_" + r.version + "_" + strings.ReplaceAll(t.name, "/", "_")
	extension, write := ".tar.gz", r.writeTar
	if t.os == "windows" {
		extension, write = ".zip", r.writeZip
	}
	path = filepath.Join(r.out, top+extension)
	file, err := os.Create(path)
	if err != nil {
		return "", err
	}
	return path, errors.Join(write(file, top, stage), file.Close())
}

func (r *release) writeTar(w io.Writer, top, stage string) error {
	compressed := gzip.NewWriter(w)
	archive := tar.NewWriter(compressed)
	err := eachFile(stage, func(name string, mode fs.FileMode, content []byte) error {
		header := tar.Header{Name: top + "/" + name, Mode: int64(mode), Size: int64(len(content)), ModTime: r.date}
		if err := archive.WriteHeader(&header); err != nil {
			return err
		}
		_, err := archive.Write(content)
		return err
	})
	return errors.Join(err, archive.Close(), compressed.Close())
}

func (r *release) writeZip(w io.Writer, top, stage string) error {
	archive := zip.NewWriter(w)
	err := eachFile(stage, func(name string, _ fs.FileMode, content []byte) error {
		entry, err := archive.CreateHeader(&zip.FileHeader{Name: top + "/" + name, Method: zip.Deflate, Modified: r.date})
		if err == nil {
			_, err = entry.Write(content)
		}
		return err
	})
	return errors.Join(err, archive.Close())
}

// eachFile gives modes by name, as the building machine's umask or system may have others.
func eachFile(stage string, visit func(name string, mode fs.FileMode, content []byte) error) error {
	tree := os.DirFS(stage)
	return fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(tree, name)
		if err != nil {
			return err
		}
		mode := fs.FileMode(0o644)
		if strings.HasPrefix(name, "bin/") {
			mode = 0o755
		} else if name == "settings/users.conf" {
			mode = 0o600
		}
		return visit(name, mode, content)
	})
}
