package redisset

import (
	"archive/tar"
	"bytes"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
)

// usualImage is used if the engine has it. Nothing is ever pulled.
const usualImage = "redis:7"

var libraryPath = regexp.MustCompile(`/\S+`)

// Image returns an image with redis-server on its path, and the function that removes it.
func Image() (name string, remove func() error, err error) {
	if exec.Command("docker", "image", "inspect", usualImage).Run() == nil {
		return usualImage, func() error { return nil }, nil
	}
	server, err := exec.LookPath("redis-server")
	if err != nil {
		return "", nil, err
	}
	libraries, err := exec.Command("ldd", server).Output()
	if err != nil {
		return "", nil, fmt.Errorf("ldd %s: %w", server, err)
	}
	files := map[string]string{"/usr/local/bin/redis-server": server}
	for _, library := range libraryPath.FindAllString(string(libraries), -1) {
		files[library] = library
	}
	var root bytes.Buffer
	writer := tar.NewWriter(&root)
	for inside, outside := range files {
		content, err := os.ReadFile(outside)
		if err == nil {
			err = writer.WriteHeader(&tar.Header{Name: inside[1:], Mode: 0o755, Size: int64(len(content))})
		}
		if err == nil {
			_, err = writer.Write(content)
		}
		if err != nil {
			return "", nil, err
		}
	}
	if err := writer.Close(); err != nil {
		return "", nil, err
	}
	name = "credence-test-redis:" + strings.ToLower(rand.Text())
	command := exec.Command("docker", "import", "--change", "ENV PATH=/usr/local/bin", "--change", "WORKDIR /data", "-", name)
	command.Stdin = &root
	if output, err := command.CombinedOutput(); err != nil {
		return "", nil, fmt.Errorf("docker import: %w\n%s", err, output)
	}
	return name, func() error { return exec.Command("docker", "image", "rm", name).Run() }, nil
}
